//! The pieces of HTML that several parts of the page use.

/// A row of the cells, each of which has this `tag`.
pub(super) fn row(tag: &str, cells: impl IntoIterator<Item: std::fmt::Display>) -> String {
    let cell = |cell| format!("<{tag}>{cell}</{tag}>");
    format!(
        "<tr>{}</tr>\n",
        String::from_iter(cells.into_iter().map(cell))
    )
}

/// A table with a caption. `rows` are its body, and `class` chooses its style.
pub(super) fn table(class: &str, headings: &[&str], rows: &str, caption: &str) -> String {
    let headings = row("th", headings);
    format!(
        "<figure><div class=\"wide\"><table class=\"{class}\">\n{headings}{rows}</table></div>\
         <figcaption>{caption}</figcaption></figure>\n"
    )
}

/// A bar with a dot on it, before an upright `line`. All places are percentages of the width.
pub(super) fn interval(class: &str, line: f64, [low, middle, high]: [f64; 3]) -> String {
    format!(
        "<span class=\"interval {class}\" style=\"background-position:{line:.1}%\"><span style=\"left:{low:.1}%;width:{:.1}%\"></span>\
         <i style=\"left:{middle:.1}%\"></i></span>",
        high - low
    )
}
