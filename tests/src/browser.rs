//! Headless Chromium, driven as a user would drive it.
//!
//! ```text
//! let browser = Browser::start().await;
//! browser.sign_in(&ring.node("a"), &ada, "/drive").await;
//! browser.click("New").await;
//! browser.click("New folder").await;
//! browser.fill("Name", "Photos").await;
//! browser.press(Key::Enter).await;
//! browser.see("Photos").await;
//! browser.finish().await;
//! ```
//!
//! A target is a control's visible text, its label or its `aria-label`; or else `css:SELECTOR`.
//! While a menu or a dialog is open, only what is in it counts. Every step waits for its target,
//! and fails at once on a console error that [`Browser::allow_error`] has not announced.
//! With `RINGBOX_SCREENSHOTS` set to a folder, [`Browser::screenshots`] saves pictures there.

mod driver;

use std::path::{Path, PathBuf};
use std::sync::Mutex;
use std::{env, fs};

use fantoccini::actions::{InputSource, KeyAction, KeyActions};
use fantoccini::elements::{Element, ElementRef};
pub use fantoccini::key::Key;
use serde_json::{Value, json};

use crate::{Node, User, eventually};
use driver::Driver;

/// The key under which WebDriver passes an element.
const ELEMENT_KEY: &str = "element-6066-11e4-a52e-4f735466cecf";
const FIND: &str = include_str!("browser/find.js");
const WIDE: (u32, u32) = (1280, 800);
const PHONE: (u32, u32) = (390, 780);

/// Dropping it ends the browser. Call [`Self::finish`] to check the console a last time.
pub struct Browser {
    driver: Driver,
    allowed_errors: Mutex<Vec<String>>,
}

impl Browser {
    pub async fn start() -> Self {
        let browser = Self { driver: Driver::start().await, allowed_errors: Mutex::default() };
        browser.resize(WIDE).await;
        browser
    }

    /// For what the steps here do not cover.
    pub fn client(&self) -> &fantoccini::Client {
        &self.driver.client
    }

    /// Lets console errors that contain `text` pass, such as `status of 401` before a wrong
    /// password, or `net::ERR_` before a kill. Chromium logs every request that fails.
    pub fn allow_error(&self, text: &str) {
        self.allowed_errors.lock().unwrap().push(text.to_owned());
    }

    /// Ends what [`Self::allow_error`] allowed.
    pub async fn allow_no_errors(&self) {
        self.check_console().await;
        self.allowed_errors.lock().unwrap().clear();
    }

    pub async fn finish(self) {
        self.check_console().await;
    }

    pub async fn open(&self, node: &Node, path: &str) {
        self.client().goto(&format!("{}{path}", node.url())).await.unwrap();
    }

    /// Opens `path` and signs in through the form that appears instead.
    pub async fn sign_in(&self, node: &Node, user: &User, path: &str) {
        self.open(node, path).await;
        self.fill("User name", &user.name).await;
        self.fill("Password", &user.password).await;
        self.click("Sign in").await;
        self.find("Account").await;
    }

    pub async fn find(&self, target: &str) -> Element {
        eventually(&format!("{target:?} to appear"), || self.try_find(target)).await
    }

    pub async fn click(&self, target: &str) {
        eventually(&format!("a click on {target:?}"), || async {
            self.try_find(target).await?.click().await.map_err(|error| error.to_string())
        })
        .await;
    }

    /// Replaces what a field holds.
    pub async fn fill(&self, target: &str, text: &str) {
        let field = self.find(target).await;
        field.clear().await.unwrap();
        field.send_keys(text).await.unwrap();
    }

    /// What a field holds.
    pub async fn value(&self, target: &str) -> String {
        self.find(target).await.prop("value").await.unwrap().unwrap_or_default()
    }

    pub async fn text(&self, target: &str) -> String {
        eventually(&format!("the text of {target:?}"), || async {
            self.try_find(target).await?.text().await.map_err(|error| error.to_string())
        })
        .await
    }

    /// Presses a key wherever the focus is.
    pub async fn press(&self, key: impl Into<char>) {
        let value = key.into();
        let keys = KeyActions::new("keyboard".to_owned());
        let keys = keys.then(KeyAction::Down { value }).then(KeyAction::Up { value });
        self.client().perform_actions(keys).await.unwrap();
    }

    /// Answers the file chooser that a click has just opened, with files or with one folder.
    pub async fn choose_files(&self, paths: &[&Path]) {
        let chooser = fantoccini::Locator::Css("input[type=file]");
        let input = eventually("a file chooser", || self.client().find(chooser)).await;
        let paths: Vec<_> = paths.iter().map(|path| path.to_str().unwrap()).collect();
        input.send_keys(&paths.join("\n")).await.unwrap();
    }

    /// Waits for a download to finish, and takes it out of the folder of downloads.
    pub async fn downloaded(&self, name: &str) -> Vec<u8> {
        let path = self.driver.downloads().join(name);
        let bytes =
            eventually(&format!("the download of {name}"), || async { fs::read(&path) }).await;
        fs::remove_file(path).unwrap();
        bytes
    }

    /// Waits until the page shows `text`.
    pub async fn see(&self, text: &str) {
        self.wait_for_text(&format!("the page to show {text:?}"), |page| page.contains(text)).await;
    }

    /// Waits until the page does not show `text`.
    pub async fn see_no(&self, text: &str) {
        self.wait_for_text(&format!("{text:?} to go"), |page| !page.contains(text)).await;
    }

    /// Waits until the address ends with `end`.
    pub async fn arrive_at(&self, end: &str) {
        self.until(&format!("location.href.endsWith({})", json!(end))).await;
    }

    /// Waits until a JavaScript expression is truthy, and returns its value.
    pub async fn until(&self, expression: &str) -> Value {
        eventually(expression, || async {
            let value = self.run(&format!("return ({expression}) || null"), vec![]).await?;
            if value.is_null() { Err(self.page_text().await?) } else { Ok(value) }
        })
        .await
    }

    /// The width and height of the page, in CSS pixels.
    pub async fn resize(&self, (width, height): (u32, u32)) {
        let size =
            json!({"width": width, "height": height, "deviceScaleFactor": 1, "mobile": false});
        self.driver.devtools("Emulation.setDeviceMetricsOverride", size).await;
    }

    /// Checks that the page fits a phone's width. With `RINGBOX_SCREENSHOTS` set, also saves it as
    /// `NAME-wide-light.png`, `NAME-phone-dark.png` and so on.
    pub async fn screenshots(&self, name: &str) {
        let folder = env::var_os("RINGBOX_SCREENSHOTS").map(PathBuf::from);
        for (shape, size) in [("phone", PHONE), ("wide", WIDE)] {
            self.resize(size).await;
            self.until(&format!("document.documentElement.scrollWidth === {}", size.0)).await;
            let Some(folder) = &folder else { continue };
            fs::create_dir_all(folder).unwrap();
            for theme in ["dark", "light"] {
                let media = json!({"features": [{"name": "prefers-color-scheme", "value": theme}]});
                self.driver.devtools("Emulation.setEmulatedMedia", media).await;
                let picture = self.client().screenshot().await.unwrap();
                fs::write(folder.join(format!("{name}-{shape}-{theme}.png")), picture).unwrap();
            }
        }
    }

    /// Sends a command of Chromium's DevTools protocol.
    pub async fn devtools(&self, command: &str, parameters: Value) -> Value {
        self.driver.devtools(command, parameters).await
    }

    async fn wait_for_text(&self, what: &str, check: impl Fn(&str) -> bool) {
        eventually(what, || async {
            let page = self.page_text().await?;
            if check(&page) { Ok(()) } else { Err(page) }
        })
        .await;
    }

    /// Without the invisible marks that isolate a name's direction.
    async fn page_text(&self) -> Result<String, String> {
        let text = self.run("return document.body.innerText", vec![]).await?;
        Ok(text.as_str().unwrap_or_default().replace(['\u{2068}', '\u{2069}'], ""))
    }

    async fn try_find(&self, target: &str) -> Result<Element, String> {
        let found =
            self.run(&format!("{FIND}return find(arguments[0]);"), vec![target.into()]).await?;
        match found[ELEMENT_KEY].as_str() {
            Some(id) => {
                Ok(Element::from_element_id(self.client().clone(), ElementRef::from(id.to_owned())))
            }
            None => Err(self.page_text().await?),
        }
    }

    async fn run(&self, script: &str, arguments: Vec<Value>) -> Result<Value, String> {
        self.check_console().await;
        self.client().execute(script, arguments).await.map_err(|error| error.to_string())
    }

    async fn check_console(&self) {
        let mut errors = self.driver.console_errors().await;
        let allowed = self.allowed_errors.lock().unwrap().clone();
        errors.retain(|error| !allowed.iter().any(|text| error.contains(text)));
        assert!(errors.is_empty(), "the browser's console has errors: {errors:#?}");
    }
}
