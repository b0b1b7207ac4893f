//! The checker: refuses all that can be known to be wrong before a message arrives.
//!
//! This file has `require`, control and strings. `actions` and `conditions` have the rest.

mod actions;
mod conditions;

use crate::arguments::{Arguments, Value};
use crate::program::{Block, Command, Lined, Test};
use crate::syntax::{Call, is_identifier};
use crate::text::{Names, Text, Variable, decode_characters};
use crate::{EXTENSIONS, Error, Result, Script};

/// Always there, but a script may ask for them (RFC 5228 §2.7.3).
const BUILT_IN: [&str; 2] = ["comparator-i;octet", "comparator-i;ascii-casemap"];

#[derive(Default)]
struct Compiler {
    required: Vec<&'static str>,
    names: Names,
    asks_for_mailboxes: bool,
}

pub fn compile(calls: Vec<Call>) -> Result<Script> {
    let (mut compiler, mut calls) = (Compiler::default(), calls.into_iter().peekable());
    while let Some(call) = calls.next_if(|call| call.name == "require") {
        compiler.require(call)?;
    }
    let commands = compiler.block(calls.collect())?;
    let Compiler { names, asks_for_mailboxes, .. } = compiler;
    Ok(Script { commands, variables: names.count(), asks_for_mailboxes })
}

/// The arguments of a command or a test that takes neither a test nor a block.
fn simple(call: Call) -> Result<Arguments> {
    let name = Error::quote(&call.name);
    if !call.tests.is_empty() {
        let why = format!("a word follows {name}; is a semicolon, a comma or a quote missing?");
        return Err(Error::at(call.line, why));
    } else if call.block.is_some() {
        return Err(Error::at(call.line, format!("{name} takes no block")));
    }
    Arguments::new(&call.name, call.line, call.arguments)
}

impl Compiler {
    fn require(&mut self, call: Call) -> Result<()> {
        let mut arguments = simple(call)?;
        let list = arguments.next("the names of extensions")?;
        let line = list.line;
        for name in list.strings()? {
            let known = EXTENSIONS.into_iter().chain(BUILT_IN).find(|known| *known == name);
            let lacking = || format!("the extension {} is not supported", Error::quote(&name));
            let known = known.ok_or_else(|| Error::at(line, lacking()))?;
            if !self.has(known) {
                self.required.push(known);
            }
        }
        arguments.finish()
    }

    fn has(&self, extension: &str) -> bool {
        self.required.contains(&extension)
    }

    fn need(&self, extension: &str, line: u32) -> Result<()> {
        let why = || format!("this needs require \"{extension}\"; at the top of the script");
        self.has(extension).then_some(()).ok_or_else(|| Error::at(line, why()))
    }

    fn block(&mut self, calls: Vec<Call>) -> Result<Block> {
        let (mut block, mut may_go_on) = (Block::new(), false);
        for call in calls {
            let (line, is_open) = (call.line, matches!(call.name.as_str(), "if" | "elsif"));
            match (call.name.as_str(), block.last_mut().map(|last| &mut last.item)) {
                ("if", _) => {
                    block.push(Lined { line, item: Command::If(vec![self.branch(call)?]) })
                }
                ("elsif" | "else", Some(Command::If(branches))) if may_go_on => {
                    branches.push(self.branch(call)?);
                }
                (name @ ("elsif" | "else"), _) => {
                    return Err(Error::at(line, format!("{name} must follow an if or an elsif")));
                }
                ("require", _) => {
                    return Err(Error::at(line, "require must stand before all other commands"));
                }
                _ => block.push(Lined { line, item: self.action(call)? }),
            }
            may_go_on = is_open;
        }
        Ok(block)
    }

    fn branch(&mut self, mut call: Call) -> Result<(Lined<Test>, Block)> {
        let (line, block) = (call.line, call.block.take());
        let lacking = Error::at(line, format!("{} needs a block in braces", call.name));
        let test = match call.name.as_str() {
            "else" if call.tests.is_empty() => {
                simple(call)?.finish()?;
                Lined { line, item: Test::Constant(true) }
            }
            "else" => return Err(Error::at(line, "else takes no test; use elsif")),
            _ => self.only_test(call)?,
        };
        Ok((test, self.block(block.ok_or(lacking)?)?))
    }

    fn text(&mut self, value: Value) -> Result<Text> {
        let line = value.line;
        self.interpret(value.string()?, line)
    }

    fn texts(&mut self, value: Value) -> Result<Vec<Text>> {
        let line = value.line;
        value.strings()?.into_iter().map(|string| self.interpret(string, line)).collect()
    }

    /// A text that must pass `check`: now if it has no variables, and otherwise when it is used.
    fn checked<T>(&mut self, value: Value, check: fn(&str) -> Result<T, String>) -> Result<Text> {
        let (line, text) = (value.line, self.text(value)?);
        text.fixed().map(check).transpose().map_err(|why| Error::at(line, why))?;
        Ok(text)
    }

    fn interpret(&mut self, mut string: String, line: u32) -> Result<Text> {
        if self.has("encoded-character") {
            string = decode_characters(&string).map_err(|why| Error::at(line, why))?;
        }
        match self.has("variables") {
            true => {
                Text::with_variables(&string, &mut self.names).map_err(|it| Error::at(line, it))
            }
            false => Ok(Text::Fixed(string)),
        }
    }

    fn variable(&mut self, name: &str, line: u32) -> Result<Variable> {
        self.need("variables", line)?;
        if !is_identifier(name) {
            return Err(Error::at(line, format!("{} cannot name a variable", Error::quote(name))));
        }
        self.names.variable(name).map_err(|why| Error::at(line, why))
    }
}
