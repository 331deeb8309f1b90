//! Notices a message that keeps starting again, as a long one does on failing links of version 1.

/// One restart is bad luck. This many of one message suggest that it takes longer than links last.
const WORTH_A_WARNING: u32 = 3;

/// How often the message with `number` has lost its progress.
#[derive(Default)]
pub(super) struct Setbacks {
    number: u64,
    count: u32,
}

impl Setbacks {
    /// Counts one, and says whether the user should now be told.
    pub fn add(&mut self, number: u64) -> bool {
        if number != self.number {
            *self = Setbacks { number, count: 0 };
        }
        self.count = self.count.saturating_add(1);
        self.count == WORTH_A_WARNING
    }
}
