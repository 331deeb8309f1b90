//! The table that `:exports` prints.

use std::fmt::Write;

use runtime::Runtime;
use runtime::remote::Holding;

/// The most groups that get a row.
const ROWS: usize = 200;

/// A row for each kind of object that each other VM holds, the most numerous first.
pub fn table(runtime: &Runtime) -> String {
    let holdings = runtime.network().map(|network| network.holdings()).unwrap_or_default();
    let mut table = format!(" objects     oldest   actor  {:<40}  kind\n", "held by");
    for holding in holdings.iter().take(ROWS) {
        let Holding { count, actor, .. } = holding;
        let (oldest, holder, kind) = (holding.oldest.as_secs(), holder(holding), kind(holding));
        _ = writeln!(table, "{count:>8}  {oldest:>7} s  {actor:>6}  {holder:<40}  {kind}");
    }
    if holdings.len() > ROWS {
        _ = writeln!(table, "and {} more groups", holdings.len() - ROWS);
    }
    table
}

/// A VM goes by the start of its identity, as in the printed form of a far reference.
fn holder(holding: &Holding) -> String {
    let place =
        holding.address.as_ref().map(|address| format!(" at {address}")).unwrap_or_default();
    let state = if holding.is_connected { "" } else { ", away" };
    format!("VM {:08x}{place}{state}", holding.holder >> 96)
}

/// Tags and selectors may be any text, which must not break the row.
fn kind(holding: &Holding) -> String {
    let words = holding.tags.iter().chain([&holding.occasion]);
    Vec::from_iter(words.map(|word| word.escape_debug().to_string())).join(", ")
}
