//! Expands a grammar into a random program that ends, and does the same on every run.
//!
//! In the grammar, `[name]` opens a section, each line in it is a rule, and an indented line
//! continues the one above. A rule that starts with `= ` is a leaf: where a section has leaves, only
//! they are used once the expansion is deep. One that starts with `$N ` makes a call, and is used
//! only in code of level `N` or above. Within a rule:
//!
//! | notation | stands for |
//! | --- | --- |
//! | `<name>` | a rule of that section |
//! | `$i1` | the rule's variable number 1, of kind `i`; those of kind `_` stay private to the rule |
//! | `$?i`, `$=i` | a visible variable of kind `i`, to read or to assign |
//! | `$#` | a number of iterations, which the rest of the rule is taken to run for |
//! | `$*` | nothing, but the rest of the rule runs a few times |
//! | `$@N` | nothing, but the rest of the rule is of level `N` at most |
//!
//! The kinds are `i`nteger, `f`raction, `n`umber, `b`oolean, `t`able, `o`bject, `c`losure, `e`xit,
//! and `p` and `q` for inner and outer functions.

use std::collections::HashMap;

use fastrand::Rng;

/// How deep rules nest before only leaves are used. Size grows exponentially with it.
const MAX_DEPTH: usize = 4;
/// How often the loops of one function may run their innermost body.
const MAX_REPEATS: usize = 24;
/// The length of a program from which only leaves are used, which bounds the time to compile it.
const MAX_LENGTH: usize = 14_000;

/// The rules of each section.
pub struct Grammar(HashMap<String, Vec<String>>);

/// What a rule inherits from those around it.
#[derive(Clone, Copy)]
struct Context {
    depth: usize,
    repeats: usize,
    level: u32,
}

struct Expansion<'a> {
    grammar: &'a Grammar,
    random: Rng,
    text: String,
    /// The variables in scope, oldest first. A name starts with its kind.
    visible: Vec<String>,
    names: usize,
}

impl Grammar {
    /// Reads the text of a grammar.
    pub fn parse(text: &str) -> Grammar {
        let (mut sections, mut current) = (HashMap::<_, Vec<String>>::new(), "");
        for line in text.lines().filter(|line| !line.is_empty() && !line.starts_with('#')) {
            let heading = line.strip_prefix('[').and_then(|rest| rest.strip_suffix(']'));
            if let Some(name) = heading.filter(|name| is_section_name(name)) {
                current = name;
                continue;
            }
            let rules = sections.entry(current.to_owned()).or_default();
            match rules.last_mut().filter(|_| line.starts_with(' ')) {
                Some(rule) => *rule += &line[1..],
                None => rules.push(line.to_owned()),
            }
        }
        Grammar(sections)
    }

    /// The program for `seed`.
    pub fn program(&self, seed: u64) -> String {
        let mut expansion = Expansion {
            grammar: self,
            random: Rng::with_seed(seed),
            text: String::new(),
            visible: Vec::new(),
            names: 0,
        };
        expansion.section("program", Context { depth: 0, repeats: 1, level: 4 });
        expansion.text
    }
}

fn is_section_name(name: &str) -> bool {
    name.starts_with(|c: char| c.is_ascii_lowercase())
        && name.chars().all(|c| c.is_ascii_lowercase() || c == ' ')
}

/// The level that a rule needs, and the rule without its prefix.
fn split_prefix(rule: &str) -> (u32, &str) {
    match rule.as_bytes() {
        [b'=', b' ', ..] => (0, &rule[2..]),
        [b'$', level @ b'0'..=b'9', b' ', ..] => (u32::from(level - b'0'), &rule[3..]),
        _ => (0, rule),
    }
}

impl Expansion<'_> {
    fn section(&mut self, name: &str, mut context: Context) {
        let rules = &self.grammar.0[name];
        let is_leaf = |rule: &str| rule.starts_with("= ");
        let nests = rules.iter().any(|rule| is_leaf(rule));
        let ends = nests
            && (self.random.usize(1..=MAX_DEPTH) <= context.depth || self.text.len() > MAX_LENGTH);
        context.depth += usize::from(nests);
        let usable: Vec<_> = rules
            .iter()
            .filter(|rule| !ends || is_leaf(rule))
            .map(|rule| split_prefix(rule))
            .filter(|(level, rule)| *level <= context.level && self.has_variables_for(rule))
            .collect();
        match self.random.choice(usable) {
            Some((_, rule)) => self.rule(rule, context),
            None => self.text += "nil",
        }
    }

    fn has_variables_for(&self, rule: &str) -> bool {
        let uses = rule.split('$').skip(1).filter_map(|rest| rest.strip_prefix(['?', '=']));
        uses.into_iter().all(|rest| self.visible.iter().any(|name| name[..1] == rest[..1]))
    }

    /// A variable of this kind. Recent ones are likelier, since locals are what gets optimized.
    fn variable(&mut self, kind: &str) -> String {
        let names: Vec<_> = self.visible.iter().filter(|name| name.starts_with(kind)).collect();
        names[self.random.usize(..names.len()).max(self.random.usize(..names.len()))].clone()
    }

    fn rule(&mut self, mut rest: &str, mut context: Context) {
        let mut own = HashMap::new();
        // For each open brace, how many variables were visible, and which wait for it to close.
        let mut blocks: Vec<(usize, Vec<String>)> = Vec::new();
        // A variable is visible after its definition, and a parameter in its body.
        let (mut defined, mut parameters) = (Vec::new(), Vec::new());
        while let Some(first) = rest.chars().next() {
            let section = rest.strip_prefix('<').and_then(|inner| inner.split_once('>'));
            if let Some((name, after)) = section.filter(|(name, _)| is_section_name(name)) {
                self.section(name, context);
                rest = after;
                continue;
            }
            let (token, after) = rest.split_at(match rest.as_bytes() {
                [b'$', b'#' | b'*', ..] => 2,
                [b'$', ..] => 3,
                _ => first.len_utf8(),
            });
            rest = after;
            match token.as_bytes() {
                b"$#" => {
                    let count = self.random.usize(1..=(MAX_REPEATS / context.repeats).clamp(2, 9));
                    context.repeats *= count;
                    self.text += &count.to_string();
                }
                b"$*" => context.repeats *= 4,
                [b'$', b'@', level] => context.level = context.level.min(u32::from(level - b'0')),
                [b'$', b'?' | b'=', _] => {
                    let name = self.variable(&token[2..]);
                    self.text += &name;
                }
                [b'$', ..] => {
                    let name = own.entry(token).or_insert_with(|| {
                        self.names += 1;
                        let name = format!("{}{}", token[1..2].replace('_', "v"), self.names);
                        let is_defined = ["def ", "def ["].iter().any(|s| self.text.ends_with(s));
                        if is_defined { &mut defined } else { &mut parameters }.push(name.clone());
                        name
                    });
                    self.text += name;
                }
                b"{" => {
                    blocks.push((self.visible.len(), std::mem::take(&mut defined)));
                    self.visible.append(&mut parameters);
                    self.text += token;
                }
                b"}" => {
                    let (count, waiting) = blocks.pop().expect("a rule's braces are balanced");
                    self.visible.truncate(count);
                    defined = waiting;
                    self.text += token;
                }
                b"|" => {
                    self.visible.append(&mut parameters);
                    self.text += token;
                }
                b";" => {
                    self.visible.append(&mut defined);
                    self.text += ";\n";
                }
                _ => self.text += token,
            }
        }
        self.visible.append(&mut defined);
    }
}
