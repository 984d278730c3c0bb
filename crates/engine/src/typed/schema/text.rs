//! Writes a graph of types as text, such as `#1={name: str, children: [#1]}`.

use super::graph::{Names, Node, Shape};
use std::collections::HashMap;

pub fn write(nodes: &[Node]) -> String {
    let classes = classes(nodes);
    let mut writer =
        Writer { nodes, classes, repeated: vec![false; nodes.len()], ..Writer::default() };
    // The first pass only finds out which types need a label.
    for _ in 0..2 {
        (writer.text, writer.labels) = Default::default();
        writer.begun = vec![false; nodes.len()];
        writer.node(0);
    }
    writer.text
}

/// Numbers the nodes so that those of the same structure get the same number. Whether two fields
/// share one Rust type or have a copy each then makes no difference.
fn classes(nodes: &[Node]) -> Vec<usize> {
    let mut classes = vec![0; nodes.len()];
    loop {
        let mut numbers = HashMap::new();
        let mut number = |node: &Node| {
            let parts: Vec<usize> = node.parts.iter().map(|&part| classes[part]).collect();
            let next = numbers.len();
            *numbers.entry((node.shape, parts)).or_insert(next)
        };
        let refined: Vec<usize> = nodes.iter().map(&mut number).collect();
        if refined == classes {
            return classes;
        }
        classes = refined;
    }
}

#[derive(Default)]
struct Writer<'a> {
    nodes: &'a [Node],
    classes: Vec<usize>,
    /// By class: whether meeting it now is a repeat, and whether that ever happens.
    begun: Vec<bool>,
    repeated: Vec<bool>,
    labels: HashMap<usize, usize>,
    text: String,
}

impl Writer<'_> {
    fn node(&mut self, node: usize) {
        let (Node { shape, parts }, class) = (&self.nodes[node], self.classes[node]);
        let next_label = self.labels.len() + 1;
        if self.begun[class] || self.repeated[class] {
            let is_known = self.begun[class] || self.labels.contains_key(&class);
            self.repeated[class] = true;
            self.text += &format!("#{}", self.labels.entry(class).or_insert(next_label));
            if is_known {
                return;
            }
            self.text.push('=');
        }
        self.begun[class] = true;
        match *shape {
            Shape::Leaf(name) => self.text += name,
            Shape::Any => self.text += "any",
            Shape::Option => self.list("option<", parts, ">"),
            Shape::Sequence => self.list("[", parts, "]"),
            Shape::Map => self.list("map<", parts, ">"),
            Shape::Tuple(_) => self.list("(", parts, ")"),
            Shape::Struct(names) => self.named("{", names, parts),
            Shape::Enum(names) => self.named("enum {", names, parts),
        }
        // The others are short, and are spelled out each time unless they hold themselves.
        self.begun[class] = matches!(shape, Shape::Struct(_) | Shape::Enum(_));
    }

    fn list(&mut self, open: &str, parts: &[usize], close: &str) {
        self.text += open;
        for (place, &part) in parts.iter().enumerate() {
            self.separate(place, ", ");
            self.node(part);
        }
        self.text += close;
    }

    fn named(&mut self, open: &str, names: Names, parts: &[usize]) {
        self.text += open;
        let has_aliases = names.len() != parts.len();
        for (place, name) in names.iter().enumerate() {
            self.separate(place, if has_aliases { " " } else { ", " });
            if !name.is_empty() && name.bytes().all(|it| it.is_ascii_alphanumeric() || it == b'_') {
                self.text += name;
            } else {
                self.text += &format!("\"{}\"", name.replace('"', "\"\""));
            }
            if !has_aliases {
                self.list(": ", &parts[place..=place], "");
            }
        }
        // Nothing tells which name belongs to which part.
        self.list(if has_aliases { " = " } else { "" }, if has_aliases { parts } else { &[] }, "}");
    }

    fn separate(&mut self, place: usize, separator: &str) {
        if place > 0 {
            self.text += separator;
        }
    }
}
