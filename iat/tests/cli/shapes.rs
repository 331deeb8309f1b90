//! Data does not use up the shapes that all actors share. These count what `--stats` says is held.

use crate::reclamation::held_after;

/// Far fewer than the slots that each program makes, and more than any program may have for free.
const FEW: usize = 10_000;

/// Defines `record(keys)`, which reads a JSON object, and `varied()`, which answers random keys.
const JSON: &str = r#"
    def record(keys) {
      /.at.support.json.jsonToIsolate("{" + (keys.map: { |key| "\"" + key + "\":1" }).join(",") + "}")
    };
    def seed := 1;
    def varied() { table: 10 fill: { |i| seed := (seed * 48271) % 2147483647; "w" + (seed % 500) } };
"#;

/// The shapes that are held once `program` has run.
fn shapes_after(program: &str) -> usize {
    let ([_, shapes, ..], _) = held_after(&[], &format!("{JSON} {program}; nil"));
    shapes
}

#[test]
fn records_with_varied_keys_take_few_shapes() {
    let shapes = shapes_after("def kept := table: made /- 4 fill: { |i| record(varied()) }");
    assert!(shapes < FEW, "{shapes}");
}

#[test]
fn a_wide_object_takes_few_shapes() {
    let shapes = shapes_after(r#"def kept := record(table: made fill: { |i| "k" + i })"#);
    assert!(shapes < 1000, "{shapes}");
}

#[test]
fn removing_slots_takes_few_shapes() {
    let shapes = shapes_after(
        r#"def fields := table: 200 fill: { |i| "def k" + i };
           def object := eval: (read: "object: { " + fields.join(";") + " }") in: self;
           def kept := (reflect: object).listFields().select(2, 202).map: { |field|
             (reflect: object).removeSlot(field.name);
             clone: object }"#,
    );
    assert!(shapes < 1000, "{shapes}");
}

#[test]
fn keys_that_recur_get_shapes_even_after_varied_ones() {
    // Both programs keep the same records, but one repeats some of them.
    let with_repeats = |count: usize| {
        shapes_after(&format!(
            r#"def kept := table: 1000 fill: {{ |i| record(varied()) }};
               def recurring := table: 100 fill: {{ |kind|
                 table: {count} fill: {{ |i| record(["a" + kind, "b", "c"]) }} }}"#
        ))
    };
    let (once, often) = (with_repeats(1), with_repeats(100));
    assert!(often >= once + 300, "{once} and {often}");
}
