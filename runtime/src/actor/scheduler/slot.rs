//! A place for one actor that two threads may take from: its worker, and the monitor.

use std::sync::Arc;

use crate::atomics::{AtomicPtr, Ordering};

pub(super) struct Slot<T>(AtomicPtr<T>);

impl<T> Default for Slot<T> {
    fn default() -> Slot<T> {
        Slot(AtomicPtr::new(std::ptr::null_mut()))
    }
}

impl<T: Send + Sync> Slot<T> {
    #[inline]
    pub fn replace(&self, occupant: Option<Arc<T>>) -> Option<Arc<T>> {
        let new = occupant.map_or(std::ptr::null(), Arc::into_raw);
        let old = self.0.swap(new.cast_mut(), Ordering::AcqRel);
        // SAFETY: the slot owned one count of what it held, and the swap has passed that to us.
        (!old.is_null()).then(|| unsafe { Arc::from_raw(old) })
    }

    #[inline]
    pub fn is_occupied(&self) -> bool {
        !self.0.load(Ordering::Relaxed).is_null()
    }

    #[inline]
    pub fn take(&self) -> Option<Arc<T>> {
        self.is_occupied().then(|| self.replace(None))?
    }
}

#[cfg(all(test, feature = "loom"))]
mod models {
    use super::*;
    use crate::atomics::Payload;

    #[test]
    fn each_occupant_is_taken_once_and_whole() {
        loom::model(|| {
            let slot = Arc::new(Slot::<Payload>::default());
            let monitor = loom::thread::spawn({
                let slot = slot.clone();
                move || slot.take().map(|occupant| occupant.is_visible())
            });
            let mut taken = Vec::new();
            for _ in 0..2 {
                let occupant = Arc::new(Payload::default());
                occupant.write();
                taken.extend(slot.replace(Some(occupant)).map(|displaced| displaced.is_visible()));
            }
            taken.extend(slot.take().map(|occupant| occupant.is_visible()));
            taken.extend(monitor.join().unwrap());
            assert_eq!(taken, [true, true]);
        });
    }
}
