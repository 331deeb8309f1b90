//! Where the values that the collector may move are kept around calls.
//!
//! The collector reads only the value stack. So a value that is used after a call, a *root* of that
//! call, has a *home*: a word of the function's frame there. It is stored before its first call and
//! stays for all later ones. After a call it is loaded only where it is used, and an exit reads it
//! from its home. An argument's home is where the caller has put it.
//!
//! ```text
//!   frame:  | homes, up to the highest that this call needs | the callee's window ...
//! ```
//!
//! Each block has a [`Placement`], which every jump to it brings about.

use std::collections::BTreeSet;

use rustc_hash::{FxHashMap, FxHashSet};

use super::passes::Liveness;
use super::{BlockId, Graph, Id, Instruction, Storage, Terminator};

/// Where the live values are at one point. One that is not listed is only in a register.
#[derive(Clone, Default)]
pub struct Placement {
    /// The values that are in their homes.
    pub at_home: BTreeSet<Id>,
    /// Those among them that are in no register.
    pub only_at_home: BTreeSet<Id>,
    /// How many words at the start of the frame the collector may read, though some may be dead.
    pub valid_words: u32,
}

/// The homes of a graph's values, and when each is in use.
pub struct Homes {
    /// For each call and poll, the values that may move and are used afterwards.
    pub roots: FxHashMap<Id, Vec<Id>>,
    /// The blocks that can be reached. Each comes after all that lead to it, but for a loop's end.
    pub order: Vec<BlockId>,
    /// For each block, the values that may move and are live at its start.
    live: Vec<BTreeSet<Id>>,
    words: FxHashMap<Id, u32>,
    placements: Vec<Placement>,
    predecessors: Vec<Vec<BlockId>>,
    /// The position of each block in `order`.
    ranks: Vec<usize>,
    /// The numbers of their first blocks.
    loops_without_calls: FxHashSet<u32>,
}

impl Terminator {
    fn successors(&self) -> impl Iterator<Item = BlockId> {
        let (first, second) = match *self {
            Terminator::Jump(target, _) => (Some(target), None),
            Terminator::Branch(_, yes, no) => (Some(yes), Some(no)),
            Terminator::Open | Terminator::Return(_) | Terminator::Exit(..) => (None, None),
        };
        first.into_iter().chain(second)
    }
}

impl Graph {
    /// Reverse postorder. Where there is a choice, blocks stay in the order of their making.
    fn reachable_blocks(&self) -> Vec<BlockId> {
        let mut order = Vec::new();
        let mut is_visited = vec![false; self.blocks.len()];
        let mut path = vec![BlockId(0)];
        is_visited[0] = true;
        while let Some(&block) = path.last() {
            let successors = self[block].terminator.successors();
            match successors.filter(|next| !is_visited[next.0 as usize]).max_by_key(|next| next.0) {
                Some(next) => {
                    is_visited[next.0 as usize] = true;
                    path.push(next);
                }
                None => order.extend(path.pop()),
            }
        }
        order.reverse();
        order
    }

    fn calls_in(&self, block: BlockId) -> impl DoubleEndedIterator<Item = Id> {
        let instructions = self[block].instructions.iter().copied();
        instructions.filter(|id| matches!(self[*id], Instruction::Call { .. }))
    }
}

impl Homes {
    /// Plans a graph whose frame starts with `given_words` values.
    pub fn plan(graph: &Graph, given_words: u32) -> Homes {
        let Liveness { roots, at_start: live } = graph.liveness();
        let count = graph.blocks.len();
        let mut homes = Homes {
            roots,
            live,
            order: graph.reachable_blocks(),
            words: FxHashMap::default(),
            placements: vec![Placement::default(); count],
            predecessors: vec![Vec::new(); count],
            ranks: vec![0; count],
            loops_without_calls: FxHashSet::default(),
        };
        for (rank, &block) in homes.order.iter().enumerate() {
            homes.ranks[block.0 as usize] = rank;
            for successor in graph[block].terminator.successors() {
                homes.predecessors[successor.0 as usize].push(block);
            }
        }
        let arguments = homes.assign_words(graph);
        let entry = Placement {
            at_home: arguments.clone(),
            only_at_home: arguments,
            valid_words: given_words,
        };
        homes.place_all(graph, entry);
        homes
    }

    /// The word of the frame that is the home of `id`, if it has one.
    pub fn word(&self, id: Id) -> Option<u32> {
        self.words.get(&id).copied()
    }

    /// Where the values are at the start of `block`.
    pub fn placement(&self, block: BlockId) -> &Placement {
        &self.placements[block.0 as usize]
    }

    /// Whether `id` may move, and is used in or after `block`.
    pub fn is_live_at(&self, block: BlockId, id: Id) -> bool {
        self.live[block.0 as usize].contains(&id)
    }

    /// Whether just one jump or branch leads to `block`.
    pub fn has_one_predecessor(&self, block: BlockId) -> bool {
        self.predecessors[block.0 as usize].len() == 1
    }

    /// Whether a later block jumps back to `block`.
    pub fn starts_loop(&self, block: BlockId) -> bool {
        self.loop_ends(block).next().is_some()
    }

    /// Whether a jump from `block` enters a loop at `header`, and that loop is expected to make no call.
    pub fn enters_loop_without_calls(&self, block: BlockId, header: BlockId) -> bool {
        self.loops_without_calls.contains(&header.0) && self.is_before(block, header)
    }

    /// Where the values are after `call`. Its window starts after the valid words.
    pub fn after_call(&self, call: Id) -> Placement {
        let at_home: BTreeSet<Id> = self.roots[&call].iter().copied().collect();
        Placement { only_at_home: at_home.clone(), at_home, valid_words: self.window_of(call) }
    }

    fn window_of(&self, call: Id) -> u32 {
        self.roots[&call].iter().map(|root| self.words[root] + 1).max().unwrap_or(0)
    }

    fn is_before(&self, block: BlockId, other: BlockId) -> bool {
        self.ranks[block.0 as usize] < self.ranks[other.0 as usize]
    }

    fn loop_ends(&self, header: BlockId) -> impl Iterator<Item = BlockId> {
        let predecessors = self.predecessors[header.0 as usize].iter().copied();
        predecessors.filter(move |block| !self.is_before(*block, header))
    }

    /// Gives each root of a call the lowest word that is free wherever it may be stored: at its
    /// calls, and where paths join. Answers the arguments among them.
    fn assign_words(&mut self, graph: &Graph) -> BTreeSet<Id> {
        let calls = self.order.iter().flat_map(|block| graph.calls_in(*block));
        let mut groups: Vec<Vec<Id>> = calls.map(|call| self.roots[&call].clone()).collect();
        let needy: BTreeSet<Id> = groups.iter().flatten().copied().collect();
        for block in self.order.iter().filter(|block| !self.has_one_predecessor(**block)) {
            groups.push(self.live[block.0 as usize].intersection(&needy).copied().collect());
        }
        let mut memberships: FxHashMap<Id, Vec<usize>> = FxHashMap::default();
        for (number, group) in groups.iter().enumerate() {
            group.iter().for_each(|id| memberships.entry(*id).or_default().push(number));
        }

        // The arguments are defined first, so their own words are still free.
        let mut arguments = BTreeSet::new();
        let mut taken: Vec<Vec<u32>> = vec![Vec::new(); groups.len()];
        for id in needy {
            let word = if let Instruction::Load(Storage::Register(register)) = graph[id] {
                arguments.insert(id);
                register
            } else {
                let own = memberships[&id].iter().flat_map(|group| &taken[*group]);
                let used: FxHashSet<u32> = own.copied().collect();
                (0..).find(|word| !used.contains(word)).expect("some word is free")
            };
            memberships[&id].iter().for_each(|group| taken[*group].push(word));
            self.words.insert(id, word);
        }
        arguments
    }

    fn place_all(&mut self, graph: &Graph, entry: Placement) {
        self.placements[0] = entry;
        for block in self.order.clone().into_iter().skip(1) {
            let live = &self.live[block.0 as usize];
            let mut placement = self.join(graph, block, live);
            if self.starts_loop(block) && !self.prepare_loop(graph, block, live, &mut placement) {
                self.loops_without_calls.insert(block.0);
            }
            self.placements[block.0 as usize] = placement;
        }
    }

    fn at_end(&self, graph: &Graph, block: BlockId) -> Placement {
        match graph.calls_in(block).next_back() {
            Some(call) => self.after_call(call),
            None => self.placement(block).clone(),
        }
    }

    /// A placement that costs the likely ways into `block` no stores.
    fn join(&self, graph: &Graph, block: BlockId, live: &BTreeSet<Id>) -> Placement {
        let mut ways = self.predecessors[block.0 as usize].clone();
        ways.retain(|way| self.is_before(*way, block));
        let has_likely_way = ways.iter().any(|way| !graph[*way].cold);
        let mut joined = Placement {
            at_home: live.clone(),
            only_at_home: BTreeSet::new(),
            valid_words: u32::MAX,
        };
        for way in ways {
            let own = self.at_end(graph, way);
            joined.valid_words = joined.valid_words.min(own.valid_words);
            if !(has_likely_way && graph[way].cold) {
                joined.at_home.retain(|id| own.at_home.contains(id));
                joined.only_at_home.extend(own.only_at_home);
            }
        }
        joined.only_at_home.retain(|id| joined.at_home.contains(id));
        joined
    }

    /// Before a loop that calls, all values go home. Before any other, all go to registers. Answers
    /// whether it is likely to call.
    fn prepare_loop(
        &self,
        graph: &Graph,
        header: BlockId,
        live: &BTreeSet<Id>,
        placement: &mut Placement,
    ) -> bool {
        let mut members = FxHashSet::from_iter([header.0]);
        let mut pending: Vec<BlockId> = self.loop_ends(header).collect();
        while let Some(block) = pending.pop() {
            if members.insert(block.0) {
                pending.extend(&self.predecessors[block.0 as usize]);
            }
        }
        placement.only_at_home.clear();
        let mut is_likely_to_call = false;
        for block in members.into_iter().map(BlockId) {
            for call in graph.calls_in(block) {
                placement.valid_words = placement.valid_words.min(self.window_of(call));
                is_likely_to_call |= !graph[block].cold;
            }
        }
        if is_likely_to_call {
            placement.at_home =
                live.iter().copied().filter(|id| self.word(*id).is_some()).collect();
            placement.only_at_home = placement.at_home.clone();
        }
        is_likely_to_call
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::ssa::{CallTarget, Condition, Type};

    fn add(graph: &mut Graph, block: BlockId, instruction: Instruction) -> Id {
        let id = graph.define(instruction, Type::Value);
        graph[block].instructions.push(id);
        id
    }

    fn call(graph: &mut Graph, block: BlockId) -> Id {
        add(
            graph,
            block,
            Instruction::Call { callee: CallTarget::Fixed(0), data: 0, window: vec![] },
        )
    }

    /// An argument and the answer of a call, both of which are compared in a loop.
    fn plan_loop(loop_calls: bool) -> (Homes, [Id; 2], BlockId) {
        let mut graph = Graph::default();
        let [entry, header, body, end] = [(); 4].map(|()| graph.block());
        let argument = add(&mut graph, entry, Instruction::Load(Storage::Register(2)));
        let answer = call(&mut graph, entry);
        if loop_calls {
            call(&mut graph, body);
        }
        graph[entry].terminator = Terminator::Jump(header, vec![]);
        graph[header].terminator = Terminator::Branch(Condition::Same(argument, answer), body, end);
        graph[body].terminator = Terminator::Jump(header, vec![]);
        graph[end].terminator = Terminator::Return(answer);
        (Homes::plan(&graph, 3), [argument, answer], header)
    }

    #[test]
    fn values_go_home_once_before_a_loop_that_calls() {
        let (homes, values, header) = plan_loop(true);
        assert_eq!(values.map(|id| homes.word(id)), [Some(2), Some(0)]);
        assert_eq!(homes.placement(header).only_at_home, values.into());
    }

    #[test]
    fn values_are_in_registers_in_a_loop_that_does_not_call() {
        let (homes, [argument, answer], header) = plan_loop(false);
        assert_eq!(homes.word(answer), None);
        assert_eq!(homes.placement(header).at_home, [argument].into());
        assert!(homes.placement(header).only_at_home.is_empty());
    }
}
