//! The parser's place among the tokens, and the steps that every rule uses.

use super::lexer::{Kind, Lexer, Token, is_word_byte, unquote};
use super::tree::{Name, TableName};
use crate::error::excerpt;
use crate::{Error, Result};

pub struct Cursor<'a> {
    pub token: Token<'a>,
    lexer: Lexer<'a>,
}

impl<'a> Cursor<'a> {
    pub fn new(mut lexer: Lexer<'a>) -> Result<Self> {
        Ok(Self { token: lexer.token()?, lexer })
    }

    /// What follows the current token.
    pub fn into_lexer(self) -> Lexer<'a> {
        self.lexer
    }

    pub fn advance(&mut self) -> Result<Token<'a>> {
        Ok(std::mem::replace(&mut self.token, self.lexer.token()?))
    }

    pub fn next_is(&self, test: impl FnOnce(&Token<'_>) -> bool) -> bool {
        self.lexer.clone().token().is_ok_and(|next| test(&next))
    }

    pub fn expected(&self, what: &str) -> Error {
        let found = match self.token.kind {
            Kind::End => "the end".to_owned(),
            Kind::Symbol => format!("'{}'", self.token.source),
            _ => excerpt(self.token.source),
        };
        self.token.place.syntax(format_args!("expected {what}, found {found}"))
    }

    /// A word before a dot is a keyspace, whatever it says.
    pub fn at_word(&self, word: &str) -> bool {
        self.token.is_word(word) && !self.next_is(|next| next.is_symbol("."))
    }

    pub fn eat_word(&mut self, word: &str) -> Result<bool> {
        if self.at_word(word) { self.advance().map(|_| true) } else { Ok(false) }
    }

    pub fn expect_word(&mut self, word: &str) -> Result<()> {
        if self.eat_word(word)? { Ok(()) } else { Err(self.expected(word)) }
    }

    /// Takes a phrase if its first two words are there; either alone could be a name.
    pub fn eat_phrase(&mut self, words: &[&str]) -> Result<bool> {
        if !self.token.is_word(words[0]) || !self.next_is(|next| next.is_word(words[1])) {
            return Ok(false);
        }
        words.iter().try_for_each(|word| self.expect_word(word)).map(|()| true)
    }

    pub fn eat(&mut self, symbol: &str) -> Result<bool> {
        if self.token.is_symbol(symbol) { self.advance().map(|_| true) } else { Ok(false) }
    }

    pub fn expect(&mut self, symbol: &str) -> Result<()> {
        if self.eat(symbol)? { Ok(()) } else { Err(self.expected(&format!("'{symbol}'"))) }
    }

    pub fn expect_end(&self) -> Result<()> {
        if self.token.ends_statement() { Ok(()) } else { Err(self.expected("';'")) }
    }

    /// Fails with `what` at a word that CQL has and we lack.
    pub fn refuse(&self, word: &str, what: &str) -> Result<()> {
        if self.at_word(word) { Err(self.token.place.unsupported(what)) } else { Ok(()) }
    }

    /// One item or more, with a symbol or word between them.
    pub fn separated<T>(
        &mut self,
        separator: &str,
        mut item: impl FnMut(&mut Self) -> Result<T>,
    ) -> Result<Vec<T>> {
        let mut items = vec![item(self)?];
        while self.eat(separator)? || self.eat_word(separator)? {
            items.push(item(self)?);
        }
        Ok(items)
    }

    /// Any number of items in brackets, with commas between them and perhaps after the last.
    pub fn enclosed<T>(
        &mut self,
        [open, close]: [&str; 2],
        mut item: impl FnMut(&mut Self) -> Result<T>,
    ) -> Result<Vec<T>> {
        self.expect(open)?;
        let mut items = Vec::new();
        while !self.eat(close)? {
            items.push(item(self)?);
            if !self.eat(",")? && !self.token.is_symbol(close) {
                return Err(self.expected(&format!("',' or '{close}'")));
            }
        }
        Ok(items)
    }

    pub fn name(&mut self, what: &str) -> Result<Name> {
        let text = match self.token.kind {
            Kind::Word if !self.token.is_word("FROM") => self.token.source.to_ascii_lowercase(),
            Kind::QuotedName if self.token.source.len() > 2 => unquote(self.token.source),
            _ => return Err(self.expected(what)),
        };
        Ok(Name { text, place: self.advance()?.place })
    }

    pub fn column(&mut self) -> Result<Name> {
        self.name("a column")
    }

    pub fn columns(&mut self) -> Result<Vec<Name>> {
        self.expect("(")?;
        let columns = self.separated(",", Self::column)?;
        self.expect(")").map(|()| columns)
    }

    /// As in Cassandra, even a quoted one is a single word, so a dot can join two without doubt.
    fn plain_name(&mut self, what: &str) -> Result<Name> {
        let name = self.name(what)?;
        if name.text.bytes().all(is_word_byte) {
            return Ok(name);
        }
        Err(name.place.invalid(format_args!("the name of {what} takes only letters, digits and _")))
    }

    pub fn keyspace(&mut self) -> Result<Name> {
        self.plain_name("a keyspace")
    }

    pub fn table(&mut self) -> Result<TableName> {
        let Name { text, place } = self.plain_name("a table")?;
        Ok(if self.eat(".")? {
            TableName { keyspace: Some(text), table: self.plain_name("a table")?.text, place }
        } else {
            TableName { keyspace: None, table: text, place }
        })
    }
}
