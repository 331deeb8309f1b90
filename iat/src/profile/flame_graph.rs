//! A profile as a flame graph. Each box is a function, as wide as its share of the samples, and stands
//! on its caller. The picture has no script: a box's tooltip has its full name, place and share.

use std::fmt::Write;
use std::hash::{DefaultHasher, Hash, Hasher};

use runtime::profile::Author;

use super::calls::{Calls, Count, Frame};

const WIDTH: f64 = 1400.0;
const MARGIN: f64 = 10.0;
const HEADER_HEIGHT: f64 = 56.0;
const ROW_HEIGHT: f64 = 18.0;
/// The width of a character of the labels, which are in a font of fixed width.
const CHARACTER_WIDTH: f64 = 6.7;
const LABEL_INDENT: f64 = 3.0;
/// Narrower boxes cannot be seen or pointed at. Leaving them out bounds the size of the file.
const MIN_BOX_WIDTH: f64 = 0.3;
/// A label with room for fewer characters says nothing.
const MIN_LABEL: usize = 3;
const LEGEND: [(Author, &str); 3] =
    [(Author::User, "program"), (Author::Library, "library"), (Author::Kernel, "built in")];
const LEGEND_SPACING: f64 = 90.0;

/// One box. Its extent is in samples.
struct Call<'a> {
    frame: &'a Frame,
    depth: usize,
    start: u64,
    samples: u64,
}

pub fn svg(calls: &Calls) -> String {
    let total = calls.total();
    let scale = (WIDTH - 2.0 * MARGIN) / total.max(1) as f64;
    let mut boxes = lay_out(calls);
    boxes.retain(|call| call.samples as f64 * scale >= MIN_BOX_WIDTH);
    let rows = boxes.iter().map(|call| call.depth + 1).max().unwrap_or(0);
    let bottom = HEADER_HEIGHT + rows as f64 * ROW_HEIGHT;

    let mut svg = header(total, bottom + MARGIN);
    let percent = calls.percent();
    for Call { frame, depth, start, samples } in boxes {
        let x = MARGIN + start as f64 * scale;
        let y = bottom - (depth + 1) as f64 * ROW_HEIGHT;
        let width = samples as f64 * scale;
        _ = writeln!(
            svg,
            r#"<g><title>{}: {samples} samples, {:.1}%</title><rect x="{x:.1}" y="{y}" width="{width:.1}" height="{ROW_HEIGHT}" fill="{}" stroke="white" stroke-width="0.5"/><text x="{:.1}" y="{}">{}</text></g>"#,
            escaped(&frame.to_string()),
            percent(samples),
            colour(frame.author, &frame.to_string()),
            x + LABEL_INDENT,
            y + ROW_HEIGHT - 5.0,
            escaped(&label(frame, width)),
        );
    }
    svg + "</svg>\n"
}

fn header(samples: u64, height: f64) -> String {
    let mut svg = format!(
        r#"<?xml version="1.0" encoding="UTF-8"?>
<svg xmlns="http://www.w3.org/2000/svg" width="{WIDTH}" height="{height}" viewBox="0 0 {WIDTH} {height}" font-family="monospace" font-size="11">
<rect width="100%" height="100%" fill="white"/>
<text x="{MARGIN}" y="22" font-size="15">Processor time of all actors: {samples} samples</text>
<text x="{MARGIN}" y="40">A function is as wide as its share, and stands on its caller. Point at one for its full name and place.</text>
"#
    );
    for (index, (author, name)) in LEGEND.into_iter().enumerate() {
        let x = WIDTH - (LEGEND.len() - index) as f64 * LEGEND_SPACING;
        _ = writeln!(
            svg,
            r#"<rect x="{x}" y="12" width="12" height="12" fill="{}"/><text x="{}" y="22">{name}</text>"#,
            colour(author, name),
            x + 16.0,
        );
    }
    svg
}

/// The chains are sorted, so those that start alike are neighbours, and share those boxes.
fn lay_out(calls: &Calls) -> Vec<Call<'_>> {
    let mut finished = Vec::new();
    let mut open: Vec<Call> = Vec::new();
    let mut start = 0;
    for (chain, Count { all, .. }) in &calls.chains {
        let shared = open.iter().zip(chain).take_while(|(call, own)| call.frame == *own).count();
        finished.extend(open.drain(shared..));
        for (depth, frame) in chain.iter().enumerate().skip(shared) {
            open.push(Call { frame, depth, start, samples: 0 });
        }
        for call in &mut open {
            call.samples += all;
        }
        start += all;
    }
    finished.extend(open);
    finished
}

/// The name and the place without its folders, cut to fit `width`.
fn label(frame: &Frame, width: f64) -> String {
    let room = ((width - 2.0 * LABEL_INDENT) / CHARACTER_WIDTH) as usize;
    let file = frame.place.rsplit('/').next().unwrap_or_default();
    let whole = format!("{} {file}", frame.name);
    let whole = whole.trim_end();
    // Most characters from U+2E80 on are East Asian, and twice as wide.
    let columns = |c: char| if c < '\u{2E80}' { 1 } else { 2 };
    if whole.chars().map(columns).sum::<usize>() <= room {
        return whole.into();
    }
    if room < MIN_LABEL {
        return String::new();
    }
    let mut used = 0;
    let fitting = whole.chars().take_while(|c| {
        used += columns(*c);
        used < room
    });
    fitting.chain(['…']).collect()
}

/// The author's colour, in a shade that tells most neighbours apart.
fn colour(author: Author, name: &str) -> String {
    const SHADES: u64 = 40;
    let mut hasher = DefaultHasher::new();
    name.hash(&mut hasher);
    let shade = hasher.finish() % SHADES;
    let (red, green, blue) = match author {
        Author::User => (250, 160 + shade, 80 + shade),
        Author::Library => (125 + shade, 180 + shade, 240),
        Author::Kernel => (185 + shade, 185 + shade, 185 + shade),
    };
    format!("#{red:02x}{green:02x}{blue:02x}")
}

/// `text` as the content of an element.
fn escaped(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;")
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::profile::calls::tests::calls;

    #[test]
    fn a_caller_is_as_wide_as_all_that_stands_on_it() {
        let calls = calls(&[("main b", 3), ("other", 1), ("main", 2), ("main a b", 4)]);
        let boxes = lay_out(&calls);
        let mut boxes: Vec<_> =
            boxes.iter().map(|it| (it.depth, it.start, it.samples, &*it.frame.name)).collect();
        boxes.sort_unstable();
        let expected =
            [(0, 0, 9, "main"), (0, 9, 1, "other"), (1, 2, 4, "a"), (1, 6, 3, "b"), (2, 2, 4, "b")];
        assert_eq!(boxes, expected);
    }

    #[test]
    fn a_name_stays_text() {
        let svg = svg(&calls(&[("</title><script>&\u{1b}", 1)]));
        assert!(svg.contains("&lt;/title&gt;&lt;script&gt;&amp;\u{FFFD} at a.at:1:1"), "{svg}");
        assert!(!svg.contains("<script"), "{svg}");
    }
}
