//! The results as Markdown.

use std::{env, fs, thread};

use crate::comparison::{Comparison, Session};
use crate::contender::Contender;
use crate::probes::Figure;
use crate::process::{Measurement, Outcome};
use crate::program::Suite;

/// Something that is measured in every run.
pub struct Quantity {
    pub title: &'static str,
    pub of: fn(&Measurement) -> f64,
    pub show: fn(f64) -> String,
}

pub const TIME: Quantity =
    Quantity { title: "whole-process time", of: |run| run.seconds, show: seconds };
pub const MEMORY: Quantity =
    Quantity { title: "peak memory", of: |run| run.peak_bytes, show: megabytes };

pub fn seconds(seconds: f64) -> String {
    if seconds < 0.1 { format!("{:.1} ms", seconds * 1e3) } else { format!("{seconds:.2} s") }
}

pub fn megabytes(bytes: f64) -> String {
    format!("{:.1} MB", bytes / 1e6)
}

pub fn markdown(session: &Session, comparisons: &[Comparison], figures: &[Figure]) -> String {
    let mut sections = vec![format!(
        "# Benchmark results\n\n{}. {}.\nRuns for each median: {}. A ratio below 1 is in the first \
         contender's favour. The faster engine is the one that took less time, in the tables of \
         memory too.\n",
        hardware(),
        session.field.notes.join(", "),
        session.runs,
    )];
    for suite in Suite::COMPARED {
        let rows: Vec<_> = comparisons.iter().filter(|row| row.program.suite == suite).collect();
        if !rows.is_empty() {
            for quantity in [TIME, MEMORY] {
                let table = suite_table(session, &rows, &quantity);
                sections.push(format!("## {}: {}\n\n{table}", suite.name(), quantity.title));
            }
        }
    }
    if !figures.is_empty() {
        let rows = figures.iter().map(|Figure { subject, reading }| {
            let (figure, readings) = reading.clone().unwrap_or(("failed".into(), String::new()));
            vec![subject.clone(), figure, readings]
        });
        let heading = ["measure", "figure", "readings"].map(String::from).into();
        sections.push(format!("## other measures\n\n{}", table(heading, rows.collect())));
    }
    if !session.failures.is_empty() {
        sections.push(format!("## failures\n\n- {}\n", session.failures.join("\n- ")));
    }
    sections.join("\n")
}

fn suite_table(session: &Session, rows: &[&Comparison], what: &Quantity) -> String {
    let mut contenders = session.field.contenders.clone();
    contenders.retain(|&who| rows.iter().any(|row| row.outcome(who).is_some()));
    let column = |title: &str, cell: &dyn Fn(&Comparison) -> String| Column {
        title: title.into(),
        cells: rows.iter().map(|row| cell(row)).collect(),
    };
    let ratios = |title: String, ratio: &dyn Fn(&Comparison) -> Option<f64>| Column {
        title,
        cells: ratio_column(&rows.iter().map(|row| ratio(row)).collect::<Vec<_>>()),
    };
    let ratio = |row: &Comparison, first, second| {
        Some((what.of)(row.measurement(first)?) / (what.of)(row.measurement(second)?))
    };

    let mut names = column("program", &|row| row.program.name.clone());
    names.cells.extend(["**geometric mean**".into(), "**worst**".into()]);
    let mut columns = vec![names, column("size", &|row| row.size.to_string())];
    for &who in &contenders {
        columns.push(column(who.name(), &|row| match row.outcome(who) {
            Some(Outcome::Finished(run)) => (what.show)((what.of)(run)),
            Some(Outcome::TimedOut) => format!("over {} s", session.time_limit.as_secs()),
            Some(Outcome::Failed(_)) => "failed".into(),
            None => "-".into(),
        }));
    }
    if Contender::ENGINES.iter().all(|engine| contenders.contains(engine)) {
        columns.push(column("faster engine", &|row| {
            row.faster_engine().map_or("-", Contender::name).into()
        }));
        columns.push(ratios("iat / faster engine".into(), &|row| {
            ratio(row, Contender::Iat, row.faster_engine()?)
        }));
    }
    for &other in contenders.iter().filter(|&&who| who != Contender::Iat) {
        let (first, second) =
            if other.is_slow() { (other, Contender::Iat) } else { (Contender::Iat, other) };
        let title = format!("{} / {}", first.name(), second.name());
        columns.push(ratios(title, &|row| ratio(row, first, second)));
    }

    let line =
        |index| columns.iter().map(move |it| it.cells.get(index).cloned().unwrap_or_default());
    let body = (0..columns[0].cells.len()).map(|index| line(index).collect()).collect();
    table(columns.iter().map(|column| column.title.clone()).collect(), body)
}

struct Column {
    title: String,
    /// One for each program, and then the summaries if the column has any.
    cells: Vec<String>,
}

/// The ratios, their geometric mean and the largest. A summary says so if it lacks a program.
fn ratio_column(ratios: &[Option<f64>]) -> Vec<String> {
    let known: Vec<f64> = ratios.iter().flatten().copied().collect();
    let worst = known.iter().copied().reduce(f64::max);
    let logarithms: f64 = known.iter().map(|ratio| ratio.ln()).sum();
    let mean = worst.map(|_| (logarithms / known.len() as f64).exp());
    let show = |ratio: Option<f64>| ratio.map_or("-".into(), |ratio| format!("{ratio:.2}"));
    let summary = |ratio| match known.len() {
        count if count == ratios.len() => show(ratio),
        count => format!("{} ({count} of {})", show(ratio), ratios.len()),
    };
    ratios.iter().copied().map(show).chain([summary(mean), summary(worst)]).collect()
}

/// Padded so that it also reads on a terminal. All columns but the first align right.
fn table(heading: Vec<String>, mut rows: Vec<Vec<String>>) -> String {
    rows.insert(0, heading);
    let widths: Vec<_> = (0..rows[0].len())
        .map(|column| rows.iter().map(|row| row[column].len()).fold(3, usize::max))
        .collect();
    let mut rule: Vec<_> = widths.iter().map(|width| "-".repeat(width - 1) + ":").collect();
    rule[0] = "-".repeat(widths[0]);
    rows.insert(1, rule);
    let line = |row: &Vec<String>| {
        let cells =
            row.iter().zip(&widths).skip(1).map(|(cell, width)| format!(" {cell:>width$} |"));
        format!("| {:1$} |{2}\n", row[0], widths[0], cells.collect::<String>())
    };
    rows.iter().map(line).collect()
}

fn hardware() -> String {
    let processors = fs::read_to_string("/proc/cpuinfo").unwrap_or_default();
    let model = processors
        .lines()
        .find_map(|line| Some(line.strip_prefix("model name")?.split_once(':')?.1.trim()));
    let cores = thread::available_parallelism().map_or(1, usize::from);
    format!("{}, {cores} cores, {}", model.unwrap_or(env::consts::ARCH), env::consts::OS)
}

pub fn median(mut all: Vec<f64>) -> Option<f64> {
    all.sort_by(f64::total_cmp);
    Some(all.get(all.len() / 2)?.midpoint(all[(all.len() - 1) / 2]))
}

#[cfg(test)]
mod tests {
    use super::ratio_column;

    #[test]
    fn ratios_end_with_their_geometric_mean_and_the_worst() {
        assert_eq!(ratio_column(&[Some(0.5), Some(8.0)]), ["0.50", "8.00", "2.00", "8.00"]);
    }

    #[test]
    fn a_summary_admits_a_missing_program() {
        assert_eq!(
            ratio_column(&[None, Some(3.0)]),
            ["-", "3.00", "3.00 (1 of 2)", "3.00 (1 of 2)"]
        );
    }
}
