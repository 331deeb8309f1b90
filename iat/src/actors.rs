//! The table that `:actors` prints.

use std::cmp::Reverse;
use std::fmt::Write;

use runtime::Runtime;

/// The most actors that get a row.
const ROWS: usize = 30;

/// A row for each actor, the busiest first.
pub fn table(runtime: &Runtime) -> String {
    let mut actors = runtime.actors();
    actors.sort_by_key(|actor| Reverse((actor.waiting, actor.time)));
    let mut table = String::from("   actor  state     mailbox       heap        time\n");
    for actor in actors.iter().take(ROWS) {
        let state = match (actor.is_running, actor.waiting) {
            (true, _) => "running",
            (false, 0) => "idle",
            (false, _) => "waiting",
        };
        let (id, waiting) = (actor.id, actor.waiting);
        let (heap, time) = (actor.heap_bytes.div_ceil(1024), actor.time.as_millis());
        _ = writeln!(table, "{id:>8}  {state:<7}  {waiting:>8}  {heap:>6} KB  {time:>7} ms");
    }
    if actors.len() > ROWS {
        _ = writeln!(table, "and {} more", actors.len() - ROWS);
    }
    table
}
