//! The type tags of a far reference that are objects, such as `extend: Gauge with: { |serial| }`.
//!
//! A graph lists only the names of a reference's tags. The objects travel beside it, each reference's
//! in a small graph of their own. The receiver keeps that with the reference, and sends it on as it
//! is when it passes the reference to a third VM.

use std::any::Any;
use std::sync::Arc;

use rustc_hash::FxHashSet;

use super::decode::Arrived;
use super::encode::{self, References};
use super::wire::{Graph, TagObjects};
use crate::actor::{Packet, Reference};

/// The tag objects of `references`. The references that those hold are added, and described in turn.
pub(super) fn describe(references: &mut References) -> Result<Vec<TagObjects>, String> {
    let mut descriptions = Vec::new();
    let mut described = FxHashSet::default();
    let mut position = 0;
    while let Some(reference) = references.get(position) {
        if !reference.tags().is_empty()
            && let Some(packet) = reference.tag_objects()
            && described.insert(Arc::as_ptr(reference))
        {
            let (graph, held) = graph_of(&packet)?;
            let first = references.len() as u32;
            references.extend(held);
            let held = (first..references.len() as u32).collect();
            descriptions.push(TagObjects { reference: position as u32, graph, held });
        }
        position += 1;
    }
    Ok(descriptions)
}

fn graph_of(packet: &Packet) -> Result<(Graph, References), String> {
    let arrived = packet.incoming().and_then(|own| (own as &dyn Any).downcast_ref::<Arrived>());
    match arrived {
        Some(arrived) => Ok(arrived.contents()),
        None => encode::encode_apart(packet),
    }
}

/// Gives the `references` of a graph that has arrived the tag objects that came with it.
pub(super) fn attach(descriptions: Vec<TagObjects>, references: &[Arc<Reference>]) {
    for TagObjects { reference, graph, held } in descriptions {
        let reference = &references[reference as usize];
        if let Some(proxy) = reference.proxy()
            && reference.tag_objects().is_none()
        {
            let held = held.iter().map(|at| references[*at as usize].clone()).collect();
            let arrived = Arrived::apart(proxy.vm, graph, held);
            reference.set_tag_objects(Packet::arrived(Box::new(arrived), None));
        }
    }
}
