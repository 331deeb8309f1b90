//! A child and the processes that it starts, which get each signal together.

use std::collections::BTreeSet;
use std::io;

use parking_lot::Mutex;
use tokio::process::{Child, Command};

/// The groups whose leaders have not ended.
static RUNNING: Mutex<BTreeSet<u32>> = Mutex::new(BTreeSet::new());

#[derive(Clone, Copy)]
pub enum Signal {
    Terminate,
    Kill,
}

pub struct Group {
    pub leader: Child,
    /// The number of both the leader and the group.
    pub id: u32,
}

impl Group {
    pub fn start(mut command: Command) -> io::Result<Group> {
        #[cfg(unix)]
        command.process_group(0);
        let leader = command.spawn()?;
        let id = leader.id().expect("nothing has waited for it yet");
        RUNNING.lock().insert(id);
        Ok(Group { leader, id })
    }

    /// Must not follow the wait for the leader, since another process may have its number by then.
    pub fn send(&mut self, signal: Signal) {
        send_to_group(self.id, signal);
        // The leader may have left its group, and other systems have neither groups nor SIGTERM.
        if matches!(signal, Signal::Kill) || !cfg!(unix) {
            _ = self.leader.start_kill();
        }
    }
}

impl Drop for Group {
    fn drop(&mut self) {
        RUNNING.lock().remove(&self.id);
    }
}

/// Asks the children that still run to end. For the exit of the process.
pub fn terminate_children() {
    for id in RUNNING.lock().iter() {
        send_to_group(*id, Signal::Terminate);
    }
}

#[cfg(unix)]
fn send_to_group(id: u32, signal: Signal) {
    let number = match signal {
        Signal::Terminate => libc::SIGTERM,
        Signal::Kill => libc::SIGKILL,
    };
    // SAFETY: the call takes no pointers.
    unsafe { libc::killpg(id as libc::pid_t, number) };
}

#[cfg(not(unix))]
fn send_to_group(_id: u32, _signal: Signal) {}
