//! Query text to an expression, by recursive descent.

use super::comparison::interpret;
use super::{Comparison, Expression, FieldTest, notes};
use crate::{Error, Result, Value, words};
use std::cell::RefCell;

const MAX_DEPTH: usize = 64;

/// Longer spellings come first.
const OPERATORS: [(&str, Comparison); 7] = [
    ("==", Comparison::Equal),
    ("!=", Comparison::NotEqual),
    ("<=", Comparison::LessOrEqual),
    (">=", Comparison::GreaterOrEqual),
    ("=", Comparison::Equal),
    ("<", Comparison::Less),
    (">", Comparison::Greater),
];

/// Also gives the notes on it.
pub(super) fn parse(text: &str) -> Result<(Expression, Vec<String>)> {
    let notes = RefCell::default();
    let mut parser = Parser { text, rest: text.trim_start(), notes: &notes };
    let expression =
        if parser.rest.is_empty() { Expression::And(Vec::new()) } else { parser.any(0)? };
    if !parser.rest.is_empty() {
        return parser.fail("this \")\" closes nothing");
    }
    Ok((expression, notes.into_inner()))
}

/// `rest` never starts with a space.
#[derive(Clone, Copy)]
struct Parser<'a> {
    text: &'a str,
    rest: &'a str,
    notes: &'a RefCell<Vec<String>>,
}

impl<'a> Parser<'a> {
    fn any(&mut self, depth: usize) -> Result<Expression> {
        let mut parts = vec![self.all(depth)?];
        while self.keyword("OR") {
            parts.push(self.all(depth)?);
        }
        Ok(if parts.len() == 1 { parts.remove(0) } else { Expression::Or(parts) })
    }

    fn all(&mut self, depth: usize) -> Result<Expression> {
        let mut parts = vec![self.term(depth)?];
        while !(self.rest.is_empty() || self.rest.starts_with(')') || self.bare() == "OR") {
            self.keyword("AND");
            parts.push(self.term(depth)?);
        }
        Ok(if parts.len() == 1 { parts.remove(0) } else { Expression::And(parts) })
    }

    fn term(&mut self, depth: usize) -> Result<Expression> {
        let start = *self;
        if depth > MAX_DEPTH {
            return self.fail("the query nests more than 64 deep");
        } else if self.keyword("NOT") {
            return Ok(Expression::Not(Box::new(self.term(depth + 1)?)));
        } else if self.keyword("*") {
            return Ok(Expression::And(Vec::new()));
        } else if self.symbol("(") {
            let inner = self.any(depth + 1)?;
            return if self.symbol(")") {
                Ok(inner)
            } else {
                start.fail("this \"(\" is not closed")
            };
        }
        let quoted = self.quoted()?;
        let text = match &quoted {
            Some(text) => text,
            None if matches!(self.bare(), "" | "AND" | "OR") => {
                return self.fail("expected a word, a \"phrase\" or a comparison");
            }
            None => self.take(self.bare().len()),
        };
        let stem = if quoted.is_some() { text } else { text.trim_matches('*') };
        if quoted.is_none() && stem.contains('*') {
            return start.fail("a star can only start or end a word");
        }
        if let Some(&(_, comparison)) = OPERATORS.iter().find(|(symbol, _)| self.symbol(symbol)) {
            if stem != text {
                return start.fail("a field's name has no wildcards");
            }
            let is_bare = quoted.is_none() && !self.rest.starts_with('"');
            let operand = self.operand()?;
            self.note(notes::on_comparison(text, &operand).filter(|_| is_bare));
            return Ok(Expression::Field(FieldTest { name: text.into(), comparison, operand }));
        }
        let is_alone = self.rest.is_empty() && start.rest == self.text.trim_start();
        self.note(notes::on_word(text, is_alone).filter(|_| quoted.is_none()));
        let mut phrases = words::phrases(stem);
        // The star of `10.0.*` touches no word, so the 0 stays whole.
        let is_letter = char::is_alphanumeric;
        for words in phrases.iter_mut().filter(|_| quoted.is_none()) {
            let last = words.len() - 1;
            words[0].is_open_at_start = text.starts_with('*') && stem.starts_with(is_letter);
            words[last].is_open_at_end = text.ends_with('*') && stem.ends_with(is_letter);
        }
        if phrases.is_empty() {
            let hint = notes::on_symbols(text);
            return start.fail(&format!("only letters and digits can be searched for{hint}"));
        }
        Ok(Expression::any_phrase(phrases))
    }

    fn note(&self, note: Option<String>) {
        let mut notes = self.notes.borrow_mut();
        let is_new = |note: &String| notes.len() < notes::MAX_COUNT && !notes.contains(note);
        let note = note.filter(is_new);
        notes.extend(note);
    }

    fn operand(&mut self) -> Result<Value> {
        if let Some(text) = self.quoted()? {
            return Ok(Value::Text(text));
        }
        match self.rest.find(|c: char| c.is_whitespace() || c == ')').unwrap_or(self.rest.len()) {
            0 => self.fail("expected a value to compare with"),
            length => Ok(interpret(self.take(length)).to_value()),
        }
    }

    fn quoted(&mut self) -> Result<Option<String>> {
        let Some(inside) = self.rest.strip_prefix('"') else { return Ok(None) };
        let (mut text, mut letters) = (String::new(), inside.char_indices().peekable());
        while let Some((at, letter)) = letters.next() {
            if letter == '"' {
                self.take(at + 2);
                return Ok(Some(text));
            }
            // Any other backslash stands for itself, as in a Windows path.
            let escaped =
                letters.next_if(|&(_, next)| letter == '\\' && matches!(next, '"' | '\\'));
            text.push(escaped.map_or(letter, |(_, next)| next));
        }
        self.fail("this quotation mark is not closed")
    }

    /// The text up to the next space, bracket, quotation mark or operator.
    fn bare(&self) -> &'a str {
        let ends = |&(at, c): &(usize, char)| {
            c.is_whitespace() || "()\"=<>".contains(c) || self.rest[at..].starts_with("!=")
        };
        &self.rest[..self.rest.char_indices().find(ends).map_or(self.rest.len(), |(at, _)| at)]
    }

    fn keyword(&mut self, word: &str) -> bool {
        self.bare() == word && self.symbol(word)
    }

    fn symbol(&mut self, symbol: &str) -> bool {
        self.rest.starts_with(symbol) && !self.take(symbol.len()).is_empty()
    }

    fn take(&mut self, length: usize) -> &'a str {
        let (taken, rest) = self.rest.split_at(length);
        self.rest = rest.trim_start();
        taken
    }

    fn fail<T>(&self, cause: &str) -> Result<T> {
        let position = self.text[..self.text.len() - self.rest.len()].chars().count() + 1;
        Err(Error::Query { position, cause: cause.into() })
    }
}
