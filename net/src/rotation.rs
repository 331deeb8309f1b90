//! Following the key file while the VM runs, so that a network can change its key without stopping.

use std::path::PathBuf;
use std::time::{Duration, Instant};

use tracing::info;

use crate::dial::Endpoint;
use crate::key::{self, KeyRing};
use crate::seal::Seal;
use crate::session::Close;
use crate::{Error, LOG, Security, tls};

/// The file is read again when the VM wakes for another reason and this much time has passed.
const REREAD: Duration = Duration::from_secs(2);

/// The keys in use, and where they came from.
pub(crate) struct Rotation {
    keys: KeyRing,
    file: Option<PathBuf>,
    next_read: Instant,
}

impl Rotation {
    pub fn load(security: &Security) -> Result<Rotation, Error> {
        let keys = KeyRing::load(security)?;
        Ok(Rotation { keys, file: key::path_of(security), next_read: Instant::now() + REREAD })
    }

    pub fn keys(&self) -> &KeyRing {
        &self.keys
    }

    /// Puts the file's keys to use, if they have changed.
    pub fn check(&mut self, endpoint: &Endpoint, seal: &mut Seal) {
        let now = Instant::now();
        if now < self.next_read {
            return;
        }
        self.next_read = now + REREAD;
        // A pipe can be read only once, and a user may well remove a key that has been read.
        let Some(file) = self.file.clone().filter(|file| file.is_file()) else { return };
        let outcome = key::read(&file).map_err(|error| error.to_string()).and_then(|keys| {
            if keys == self.keys {
                Ok(())
            } else if keys.all().iter().any(|key| self.keys.all().contains(key)) {
                self.adopt(keys, endpoint, seal)
            } else {
                // That would cut this VM off from all that have not read the same file yet.
                Err(format!("{} has none of the keys in use", file.display()))
            }
        });
        if let Err(problem) = outcome {
            let text = format!("this VM keeps the network keys that it has: {problem}");
            endpoint.hub.warn_once([text.clone()], text);
        }
    }

    fn adopt(&mut self, keys: KeyRing, endpoint: &Endpoint, seal: &mut Seal) -> Result<(), String> {
        let (client, server) =
            tls::configure(&endpoint.hub.config, &keys).map_err(|error| error.to_string())?;
        *endpoint.client.lock() = client;
        endpoint.quic.set_server_config(Some(server));
        seal.change_keys(&keys);
        if self.keys.all().iter().any(|key| !keys.all().contains(key)) {
            // Any link may have been let in by the key that has gone, so each is dialled again.
            endpoint.hub.lock().close_all(Close::Idle);
            endpoint.hub.attention.notify_one();
        }
        info!(target: LOG, keys = keys.all().len(), "the network keys have changed");
        endpoint.hub.lock().key_changes += 1;
        self.keys = keys;
        Ok(())
    }
}
