//! What to say of a query that parses, but was probably written for another tool's syntax.

use crate::Value;

pub(super) const MAX_COUNT: usize = 8;

/// `word` is not quoted. If it `is_alone` in the query, it joins nothing.
pub(super) fn on_word(word: &str, is_alone: bool) -> Option<String> {
    let is_name = |text: &str| {
        text.starts_with(char::is_alphabetic)
            && text.chars().all(|c| c.is_alphanumeric() || "_.".contains(c))
    };
    let capitals = word.to_ascii_uppercase();
    let excluded =
        word.strip_prefix(['-', '!']).filter(|rest| rest.starts_with(char::is_alphabetic));
    let pair = word.split_once(':').filter(|(name, value)| {
        is_name(name) && value.starts_with(char::is_alphanumeric) && !value.contains(':')
    });
    Some(if matches!(&*capitals, "OR" | "AND" | "NOT") && !is_alone {
        format!("\"{word}\" is searched for as a word; the operator is {capitals}, in capitals")
    } else if let Some(rest) = excluded {
        format!("{word} finds lines that have {rest}; to leave them out, write NOT {rest}")
    } else if word.contains('|') {
        format!("{word} finds those words one after another; for any of them, write OR")
    } else if word.contains('&') && !word.contains('?') {
        format!("{word} finds those words one after another; for all of them, write AND")
    } else if let Some((name, value)) = pair {
        format!("{word} finds those words one after another; for a field, write {name}={value}")
    } else if word.starts_with('\'') {
        "single quotes are ignored; a phrase goes in double quotes".into()
    } else if word.starts_with('^') || word.ends_with('$') || word.contains(".+") {
        format!("{word} is searched for by its words; there are no regular expressions")
    } else {
        return None;
    })
}

/// Neither side is quoted.
pub(super) fn on_comparison(name: &str, operand: &Value) -> Option<String> {
    let text = if let Value::Text(text) = operand { &**text } else { "" };
    Some(if let Some(rest) = name.strip_prefix(['-', '!']) {
        format!("{name} is taken for a field's name; to leave lines out, write NOT before {rest}")
    } else if text.starts_with('*') || text.ends_with('*') {
        format!("the star in {text} stands for itself; a field is compared whole")
    } else if text.starts_with('\'') {
        format!("the quote in {text} is part of the value; use double quotes")
    } else if text.starts_with(['>', '<', '~']) || text.contains('|') {
        format!("{name} is compared with the text {text}; there are = != < <= > >= and OR")
    } else {
        return None;
    })
}

/// The end of the error for a term that has no word.
pub(super) fn on_symbols(symbols: &str) -> &'static str {
    match symbols {
        "|" | "||" => "; write OR",
        "&" | "&&" => "; write AND",
        "-" | "!" => "; write NOT",
        _ => "",
    }
}
