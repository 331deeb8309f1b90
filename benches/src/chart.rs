//! The results as an SVG dot plot: a row for each program, and a panel each for time and memory.
//! The axes are logarithmic, because the interpreter and the original are far from the rest.

use crate::comparison::Comparison;
use crate::contender::Contender;
use crate::report::{MEMORY, Quantity, TIME};

const LABEL_WIDTH: f64 = 190.0;
const PANEL_WIDTH: f64 = 360.0;
const PANEL_GAP: f64 = 50.0;
const HEADER_HEIGHT: f64 = 70.0;
const ROW_HEIGHT: f64 = 20.0;
const AXIS_HEIGHT: f64 = 30.0;
const LEGEND_SPACING: f64 = 100.0;

pub fn svg(comparisons: &[Comparison]) -> String {
    let width = LABEL_WIDTH + 2.0 * (PANEL_WIDTH + PANEL_GAP);
    let height = row_top(comparisons.len()) + AXIS_HEIGHT;
    let mut elements = vec![
        format!(
            r#"<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" font-family="sans-serif" font-size="12">"#
        ),
        r#"<rect width="100%" height="100%" fill="white"/>"#.into(),
    ];
    let took_part = |&who: &Contender| comparisons.iter().any(|row| row.measurement(who).is_some());
    for (place, who) in Contender::ALL.into_iter().filter(took_part).enumerate() {
        let x = LABEL_WIDTH + place as f64 * LEGEND_SPACING;
        elements.extend([marker(who, x, 18.0), text(x + 10.0, 22.0, "start", who.name())]);
    }
    for (index, Comparison { program, .. }) in comparisons.iter().enumerate() {
        let y = row_top(index);
        if index % 2 == 0 {
            elements.push(format!(
                r##"<rect y="{y}" width="100%" height="{ROW_HEIGHT}" fill="#f3f3f3"/>"##
            ));
        }
        elements.push(text(
            8.0,
            y + 14.0,
            "start",
            &format!("{}/{}", program.suite.name(), program.name),
        ));
    }
    elements.extend(panel(comparisons, &TIME, LABEL_WIDTH));
    elements.extend(panel(comparisons, &MEMORY, LABEL_WIDTH + PANEL_WIDTH + PANEL_GAP));
    elements.join("\n") + "\n</svg>\n"
}

fn panel(comparisons: &[Comparison], quantity: &Quantity, left: f64) -> Vec<String> {
    let mut points = Vec::new();
    for (index, row) in comparisons.iter().enumerate() {
        // In reverse, so that iat is drawn on top.
        for who in Contender::ALL.into_iter().rev() {
            points.extend(row.measurement(who).map(|run| (index, who, (quantity.of)(run).log10())));
        }
    }
    let decades = || points.iter().map(|&(_, _, decade)| decade.floor() as i32);
    let (Some(low), Some(high)) = (decades().min(), decades().max().map(|top| top + 1)) else {
        return Vec::new();
    };
    let x = |decade: f64| left + (decade - f64::from(low)) / f64::from(high - low) * PANEL_WIDTH;
    let bottom = row_top(comparisons.len());
    let title = format!("{} (less is better)", quantity.title);
    let mut elements = vec![text(left + PANEL_WIDTH / 2.0, HEADER_HEIGHT - 12.0, "middle", &title)];
    for decade in low..=high {
        let x = x(decade.into());
        elements.push(format!(r##"<path d="M{x:.1} {HEADER_HEIGHT}V{bottom}" stroke="#ccc"/>"##));
        let label = (quantity.show)(10f64.powi(decade)).replace(".00 ", " ").replace(".0 ", " ");
        elements.push(text(x, bottom + 16.0, "middle", &label));
    }
    for &(index, who, decade) in &points {
        elements.push(marker(who, x(decade), row_top(index) + ROW_HEIGHT / 2.0));
    }
    elements
}

fn row_top(index: usize) -> f64 {
    HEADER_HEIGHT + index as f64 * ROW_HEIGHT
}

/// Contenders differ in shape as well as colour, for readers who cannot tell the colours apart.
fn marker(who: Contender, x: f64, y: f64) -> String {
    const DISC: &str = "m-5 0a5 5 0 0 0 10 0a5 5 0 0 0-10 0";
    let (shape, stroke, fill) = match who {
        Contender::Iat => (DISC, "#d55e00", "#d55e00"),
        Contender::Interpreter => (DISC, "#d55e00", "none"),
        Contender::Node => ("m-4-4h8v8h-8z", "#009e73", "#009e73"),
        Contender::Bun => ("m-4-4h8v8h-8z", "#009e73", "none"),
        Contender::Rust => ("m-5 0h10m-5-5v10", "#000", "none"),
        Contender::LuaJit => ("m0-5l5 9h-10z", "#0072b2", "#0072b2"),
        Contender::Erlang => ("m0-5l5 5l-5 5l-5-5z", "#cc79a7", "#cc79a7"),
        Contender::Original => ("m-4-4l8 8m0-8l-8 8", "#555", "none"),
    };
    format!(r#"<path d="M{x:.1} {y}{shape}" stroke="{stroke}" stroke-width="1.5" fill="{fill}"/>"#)
}

fn text(x: f64, y: f64, anchor: &str, content: &str) -> String {
    format!(r#"<text x="{x:.1}" y="{y}" text-anchor="{anchor}">{content}</text>"#)
}
