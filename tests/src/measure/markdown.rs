//! The tables in which results are printed.

/// Prints the head of a Markdown table. `columns` are divided by ` | `.
pub fn begin_table(title: &str, columns: &str) {
    println!("\n## {title}\n\n| {columns} |\n|{}", " --- |".repeat(columns.split(" | ").count()));
}

/// The last two cells of a row that has a target.
pub fn against(target: &str, is_met: bool) -> String {
    format!("{target} | {}", if is_met { "yes" } else { "**no**" })
}
