//! Which registers still matter at each instruction. Compiled code keeps only those for a return
//! to the interpreter.

use crate::bytecode::{ARGUMENTS, Chunk, Delivery, Op, Pc, Register, SELF, SPREAD};

/// A set of registers.
#[derive(Clone, PartialEq, Eq)]
pub struct Registers(Box<[u64]>);

impl Registers {
    /// Whether `register` is in the set.
    pub fn contains(&self, register: usize) -> bool {
        self.0[register / 64] & (1 << (register % 64)) != 0
    }

    fn insert(&mut self, register: Register) {
        self.0[register as usize / 64] |= 1 << (register % 64);
    }

    fn remove(&mut self, register: Register) {
        self.0[register as usize / 64] &= !(1 << (register % 64));
    }

    fn add_all(&mut self, other: &Registers) {
        self.0.iter_mut().zip(&other.0).for_each(|(own, other)| *own |= other);
    }

    fn insert_arguments(&mut self, window: Register, count: u16) {
        let count = if count == SPREAD { 1 } else { count };
        (0..count).for_each(|n| self.insert(window + ARGUMENTS + n));
    }
}

/// The live registers of one chunk.
pub struct Liveness {
    before: Vec<Registers>,
    across: Vec<Registers>,
}

impl Liveness {
    /// Analyses `chunk`.
    pub fn of(chunk: &Chunk) -> Liveness {
        let empty = Registers(vec![0; chunk.registers.div_ceil(64)].into());
        let mut before = vec![empty.clone(); chunk.ops.len()];
        let mut across = before.clone();
        let mut changed = true;
        while std::mem::take(&mut changed) {
            for (pc, op) in chunk.ops.iter().enumerate().rev() {
                let mut live = empty.clone();
                for next in successors(op, pc as Pc).into_iter().flatten() {
                    live.add_all(&before[next as usize]);
                }
                written(op).into_iter().flatten().for_each(|register| live.remove(register));
                if let Some(handler) = chunk.handler(pc as Pc) {
                    live.add_all(&before[handler as usize]);
                }
                across[pc].clone_from(&live);
                read(chunk, op, &mut live);
                if live != before[pc] {
                    before[pc] = live;
                    changed = true;
                }
            }
        }
        Liveness { before, across }
    }

    /// The registers that are needed to run the instruction at `pc` and what follows.
    pub fn before(&self, pc: Pc) -> &Registers {
        &self.before[pc as usize]
    }

    /// The registers that are needed after a call at `pc` has returned or thrown.
    pub fn across(&self, pc: Pc) -> &Registers {
        &self.across[pc as usize]
    }
}

fn successors(op: &Op, pc: Pc) -> [Option<Pc>; 3] {
    match *op {
        Op::Jump { target } => [Some(target), None, None],
        Op::Branch { otherwise, neither, .. } => [Some(pc + 1), Some(otherwise), Some(neither)],
        Op::JumpUnless { target, .. } | Op::JumpUnlessBuiltin { target, .. } => {
            [Some(pc + 1), Some(target), None]
        }
        Op::Return { .. } | Op::Throw { .. } => [None; 3],
        Op::Constant { .. }
        | Op::Move { .. }
        | Op::NewFrame { .. }
        | Op::Initialize { .. }
        | Op::NewObject { .. }
        | Op::Declare { .. }
        | Op::Name { .. }
        | Op::Send { .. }
        | Op::Binary { .. }
        | Op::Apply { .. }
        | Op::Closure { .. }
        | Op::Table { .. }
        | Op::Loop { .. }
        | Op::Catch { .. } => [Some(pc + 1), None, None],
    }
}

fn written(op: &Op) -> [Option<Register>; 2] {
    if let Op::Catch { value, token } = *op {
        [Some(value), Some(token)]
    } else {
        [op.result(), None]
    }
}

fn read(chunk: &Chunk, op: &Op, live: &mut Registers) {
    let mut all = |registers: &[Register]| registers.iter().for_each(|r| live.insert(*r));
    match *op {
        Op::Constant { .. } | Op::Jump { .. } | Op::Loop { .. } | Op::Catch { .. } => {}
        Op::Move { from: value, .. }
        | Op::NewFrame { parent: value, .. }
        | Op::Branch { condition: value, .. }
        | Op::JumpUnless { value, .. }
        | Op::Return { value } => all(&[value]),
        Op::Initialize { frame, value, .. } => all(&[frame, value]),
        Op::NewObject { lexical, parent, shape, .. } => all(&[lexical, parent, shape]),
        Op::Declare { value, .. } | Op::Closure { scope: value, .. } => all(&[SELF, value]),
        Op::Binary { left, right, .. } => all(&[left, right]),
        Op::Throw { value, token } => all(&[value, token]),
        Op::Table { first, count, .. } => (first..first + count).for_each(|r| live.insert(r)),
        Op::JumpUnlessBuiltin { reference, .. } => {
            all(&[chunk.references[reference as usize].scope]);
        }
        Op::Name { window, count, reference, .. } => {
            all(&[chunk.references[reference as usize].scope]);
            live.insert_arguments(window, count);
        }
        Op::Send { window, count, delivery, .. } => {
            all(&[window + 1]);
            if delivery == Delivery::Delegate {
                all(&[window]);
            }
            live.insert_arguments(window, count);
        }
        Op::Apply { window, count, .. } => {
            all(&[window]);
            live.insert_arguments(window, count);
        }
    }
}
