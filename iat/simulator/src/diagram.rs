//! A run as one HTML page: a sequence diagram, beside the sources that it links to. It has no script,
//! and loads nothing.

use std::collections::BTreeSet;
use std::fmt::Write;
use std::time::Duration;

use frontend::{Source, Span};
use rustc_hash::{FxHashMap, FxHashSet};

use crate::journal::{Entry, Failure, Journal, Tone, TurnEntry};

/// The measures of the picture, in pixels.
const MARGIN: usize = 110;
const COLUMN: usize = 170;
const ROW: usize = 30;
const HEADS: usize = 56;
const CHARACTER: usize = 7;
/// The most characters of a label.
const MAX_LABEL: usize = 90;

/// The page for `journal`.
pub fn diagram(journal: &Journal, title: &str) -> String {
    let rows = rows_of(journal);
    let actors =
        rows.iter().filter_map(|(_, entry)| as_turn(entry)).map(|turn| (turn.vm, turn.actor));
    let main_actors = (0..journal.names.len()).map(|vm| (vm, 0));
    let columns = Vec::from_iter(BTreeSet::from_iter(actors.chain(main_actors)));
    let width = MARGIN + COLUMN * (columns.len() + 1);
    let mut page =
        Page { journal, columns, width, sources: Vec::new(), heights: FxHashMap::default() };

    let summary = page.summary();
    let (heads, picture) = (page.heads(), page.picture(&rows));
    let (title, style, sources) = (escape(title), include_str!("diagram.css"), page.sources());
    format!(
        "<!doctype html>\n<html lang=\"en\">\n<meta charset=\"utf-8\">\n\
         <meta http-equiv=\"Content-Security-Policy\" content=\"default-src 'none'; style-src 'unsafe-inline'\">\n\
         <title>{title}</title>\n<style>\n{style}</style>\n<header><h1>{title}</h1>{summary}</header>\n\
         <main>\n{heads}\n{picture}\n</main>\n<aside>\n{sources}</aside>\n</html>\n"
    )
}

fn as_turn(entry: &Entry) -> Option<&TurnEntry> {
    match entry {
        Entry::Turn(turn) => Some(turn),
        Entry::Event { .. } => None,
    }
}

/// The entries that get a row: all but the minor turns that have led to nothing else.
fn rows_of(journal: &Journal) -> Vec<&(Duration, Entry)> {
    let turns = journal.entries.iter().filter_map(|(_, entry)| as_turn(entry));
    let senders = turns.filter(|turn| !turn.is_minor).filter_map(|turn| Some(turn.sender?.turn));
    let senders: FxHashSet<u64> = senders.collect();
    let matters = |turn: &TurnEntry| {
        !turn.is_minor || turn.has_failed || !turn.output.is_empty() || senders.contains(&turn.turn)
    };
    journal.entries.iter().filter(|(_, entry)| as_turn(entry).is_none_or(matters)).collect()
}

/// `text` as the content of an element.
fn escape(text: &str) -> String {
    let text = text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;");
    text.replace(|c: char| c.is_control() && c != '\n' && c != '\t', "\u{FFFD}")
}

fn shorten(text: &str) -> String {
    let line = text.lines().next().unwrap_or_default();
    let kept: String = line.chars().take(MAX_LABEL).collect();
    if kept.len() < text.trim_end().len() { kept + " …" } else { kept }
}

struct Page<'a> {
    journal: &'a Journal,
    /// The VM and the actor of each.
    columns: Vec<(usize, u64)>,
    width: usize,
    /// Those that are linked to.
    sources: Vec<Source>,
    /// Where each turn is drawn.
    heights: FxHashMap<u64, usize>,
}

impl Page<'_> {
    fn x(&self, vm: usize, actor: u64) -> usize {
        MARGIN + COLUMN * self.columns.partition_point(|own| *own < (vm, actor)) + COLUMN / 2
    }

    /// The left edge and the width of the columns from one VM to another.
    fn extent(&self, first: usize, last: usize) -> (usize, usize) {
        let (left, right) = (self.x(first, 0), self.x(last + 1, 0));
        (left - COLUMN / 2 + 4, right - left - 8)
    }

    /// `content`, as a link to the line of `span` if there is one.
    fn link(&mut self, span: Option<Span>, content: String) -> String {
        let Some(span) = span.filter(|span| !span.is_none()) else { return content };
        if !self.sources.contains(&span.source) {
            self.sources.push(span.source);
        }
        let number = self.sources.iter().position(|own| *own == span.source).unwrap_or_default();
        format!("<a href=\"#source{number}-{}\">{content}</a>", span.line_column().0)
    }

    /// Notes that a label reaches from `x` over so many characters.
    fn make_room(&mut self, x: usize, label: &str) {
        self.width = self.width.max(x + CHARACTER * label.chars().count() + 20);
    }

    fn summary(&mut self) -> String {
        let mut summary = match &self.journal.failure {
            None => "<p>Nothing has failed.</p>".to_owned(),
            Some(Failure { message, span, .. }) => {
                let place = if span.is_none() { String::new() } else { escape(&span.to_string()) };
                let place = self.link(Some(*span), place);
                format!(
                    "<p class=\"failure\"><a href=\"#failure\">{}</a> {place}</p>",
                    escape(message)
                )
            }
        };
        if self.journal.dropped > 0 {
            _ = write!(
                summary,
                "<p>The first {} turns and events are left out.</p>",
                self.journal.dropped
            );
        }
        summary
    }

    fn heads(&self) -> String {
        let mut svg = String::new();
        for (vm, name) in self.journal.names.iter().enumerate() {
            let (left, width) = self.extent(vm, vm);
            let (middle, name) = (left + width / 2, escape(name));
            _ = writeln!(
                svg,
                r#"<rect class="vm" x="{left}" y="6" width="{width}" height="46" rx="6"/>"#
            );
            _ = writeln!(
                svg,
                r#"<text class="vm-name" x="{middle}" y="24" text-anchor="middle">{name}</text>"#
            );
        }
        for &(vm, actor) in &self.columns {
            let name = if actor == 0 { "main actor".into() } else { format!("actor {actor}") };
            _ = writeln!(
                svg,
                r#"<text x="{}" y="43" text-anchor="middle">{name}</text>"#,
                self.x(vm, actor)
            );
        }
        format!("<svg class=\"heads\" width=\"{}\" height=\"{HEADS}\">\n{svg}</svg>", self.width)
    }

    fn picture(&mut self, rows: &[&(Duration, Entry)]) -> String {
        // Arrows are drawn first, so that labels lie over them.
        let (mut arrows, mut marks) = (String::new(), String::new());
        let (mut y, mut shown_time) = (0, None);
        for (time, entry) in rows {
            y += ROW;
            let seconds = format!("{:.3} s", time.as_secs_f64());
            if shown_time.as_ref() != Some(&seconds) {
                let x = MARGIN - 10;
                _ = writeln!(
                    marks,
                    r#"<text class="time" x="{x}" y="{}" text-anchor="end">{seconds}</text>"#,
                    y + 4
                );
                shown_time = Some(seconds);
            }
            match entry {
                Entry::Turn(turn) => {
                    arrows += &self.arrow(turn, y).unwrap_or_default();
                    marks += &self.turn(turn, &mut y);
                }
                Entry::Event { vms, text, tone } => marks += &self.event(vms, text, *tone, y),
            }
        }
        if let Some(failure) = &self.journal.failure {
            y += ROW + 4;
            marks += &self.failure(failure, y);
        }
        let height = y + 2 * ROW;
        let line = |&(vm, actor): &(usize, u64)| {
            format!(r#"<path class="lifeline" d="M{} 0v{height}"/>"#, self.x(vm, actor))
        };
        let lifelines: String = self.columns.iter().map(line).collect();
        format!(
            "<svg width=\"{}\" height=\"{height}\" role=\"img\" aria-label=\"A sequence diagram\">\n\
             <marker id=\"head\" markerWidth=\"14\" markerHeight=\"8\" refX=\"13\" refY=\"4\" orient=\"auto\">\
             <path d=\"M0 0 8 4 0 8z\"/></marker>\n{lifelines}\n{arrows}{marks}</svg>",
            self.width
        )
    }

    fn arrow(&self, turn: &TurnEntry, y: usize) -> Option<String> {
        let sender = turn.sender.filter(|_| !turn.is_minor)?;
        let (from, to) = (self.x(sender.vm, sender.actor), self.x(turn.vm, turn.actor));
        let start = self.heights.get(&sender.turn).copied().unwrap_or(y - ROW / 2);
        let class = if turn.name == "reply" { "message reply" } else { "message" };
        let path = if from == to {
            format!("M{from} {start}C{bend} {start} {bend} {y} {to} {y}", bend = from - 40)
        } else {
            format!("M{from} {start}L{to} {y}")
        };
        Some(format!("<path class=\"{class}\" d=\"{path}\"/>\n"))
    }

    /// A turn that has printed something takes a second row.
    fn turn(&mut self, turn: &TurnEntry, y: &mut usize) -> String {
        self.heights.insert(turn.turn, *y);
        let x = self.x(turn.vm, turn.actor);
        let class = if turn.has_failed { "turn failed" } else { "turn" };
        let name = shorten(&turn.name);
        self.make_room(x, &name);
        let (left, top, text) = (x + 8, *y - 6, escape(&name));
        let label = format!(r#"<text class="label" x="{left}" y="{top}">{text}</text>"#);
        let label = self.link(turn.sent_at, label);
        let mut svg = format!("<circle class=\"{class}\" cx=\"{x}\" cy=\"{y}\" r=\"4\"/>{label}\n");
        if !turn.output.is_empty() && !turn.has_failed {
            let (shown, all) = (shorten(&turn.output), escape(&turn.output));
            self.make_room(x + 20, &shown);
            *y += ROW - 14;
            let (x, y, shown) = (x + 10, *y + 4, escape(&shown));
            _ = writeln!(
                svg,
                r#"<text class="label output" x="{x}" y="{y}">{shown}<title>{all}</title></text>"#
            );
        }
        svg
    }

    fn event(&mut self, vms: &[usize], text: &str, tone: Tone, y: usize) -> String {
        let (first, last) = (vms.iter().min().unwrap_or(&0), vms.iter().max().unwrap_or(&0));
        let (left, width) = self.extent(*first, *last);
        let class = match tone {
            Tone::Harm => "harm",
            Tone::Repair => "repair",
        };
        let text = shorten(text);
        self.make_room(left, &text);
        let width = width.max(CHARACTER * text.chars().count());
        format!(
            "<rect class=\"{class}\" x=\"{left}\" y=\"{}\" width=\"{width}\" height=\"20\" rx=\"4\"/>\
             <text x=\"{}\" y=\"{}\" text-anchor=\"middle\">{}</text>\n",
            y - 10,
            left + width / 2,
            y + 4,
            escape(&text)
        )
    }

    fn failure(&mut self, failure: &Failure, y: usize) -> String {
        let message = shorten(&failure.message);
        let (left, _) = self.extent(failure.vm.unwrap_or(0), failure.vm.unwrap_or(0));
        self.make_room(left, &message);
        let banner = format!(
            "<rect id=\"failure\" class=\"failure\" x=\"{left}\" y=\"{}\" width=\"{}\" height=\"24\" rx=\"4\"/>\
             <text class=\"failure\" x=\"{}\" y=\"{}\">{}</text>",
            y - 12,
            CHARACTER * message.chars().count() + 16,
            left + 8,
            y + 4,
            escape(&message)
        );
        self.link(Some(failure.span), banner)
    }

    fn sources(&self) -> String {
        let failed =
            self.journal.failure.as_ref().map(|own| (own.span.source, own.span.line_column().0));
        let mut html = String::new();
        for (number, source) in self.sources.iter().enumerate() {
            _ = write!(html, "<section><h2>{}</h2><ol>", escape(&source.name()));
            for (line, text) in (1..).zip(source.text().lines()) {
                let class = if failed == Some((*source, line)) { " class=\"failed\"" } else { "" };
                _ = write!(html, "<li id=\"source{number}-{line}\"{class}>{} </li>", escape(text));
            }
            html += "</ol></section>\n";
        }
        html
    }
}
