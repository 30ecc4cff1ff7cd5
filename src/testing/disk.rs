//! A file system in memory that loses power, fills up and fails as real ones may.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, Weak};

use fastrand::Rng;
use memmap2::{Mmap, MmapMut};

use super::schedule::{self, Schedule};
use crate::storage::{File, FileSystem, Folder, Lock};

/// What a loss of power may ruin around a write, as the log assumes.
const SECTOR: usize = 4096;
const INDEX: &str = "/index";
/// The node of a name that is a folder.
const FOLDER: usize = usize::MAX;

/// One atomic change to a folder: a create, a remove or a rename.
#[derive(Clone)]
struct Renaming {
    /// The name that goes.
    from: Option<PathBuf>,
    /// The name that comes, with its node.
    to: Option<(PathBuf, usize)>,
}

impl Renaming {
    fn apply(&self, names: &mut BTreeMap<PathBuf, usize>) {
        if let Some(from) = &self.from {
            names.remove(from);
        }
        if let Some((to, node)) = &self.to {
            names.insert(to.clone(), *node);
        }
    }

    /// Whether it makes or removes the index's folder, and not a file in it.
    fn is_in_parent(&self) -> bool {
        let path = self.from.as_ref().or(self.to.as_ref().map(|(path, _)| path));
        path.is_some_and(|path| path == INDEX)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fault {
    /// This operation and every later one never happens.
    Stop,
    /// This operation fails; a write may first do some of its work.
    Error(ErrorKind),
    /// This operation and every later one fails if it needs space, as one of [`NEEDS_SPACE`].
    Full,
}

pub const NEEDS_SPACE: [&str; 3] = ["create", "create folder", "write"];

#[derive(Clone, Default)]
pub struct Disk {
    state: Arc<Mutex<State>>,
    pub schedule: Arc<Schedule>,
}

#[derive(Clone, Default)]
pub struct State {
    nodes: Vec<Node>,
    names: BTreeMap<PathBuf, usize>,
    durable_names: BTreeMap<PathBuf, usize>,
    /// Since their folder was synced.
    pending: Vec<Renaming>,
    lock: Weak<()>,
    /// Every operation since the last restart.
    pub history: Vec<&'static str>,
    /// The thread that did each.
    pub threads: Vec<usize>,
    /// What is to happen at which operation.
    pub fault: Option<(usize, Fault)>,
    /// A kind of sync that is to do nothing.
    pub skipped_sync: Option<String>,
    pub syncs_seen: Vec<String>,
}

#[derive(Clone, Default)]
struct Node {
    bytes: Vec<u8>,
    /// Where each write since the last sync started.
    unsynced: Vec<usize>,
    /// After a failed sync these bytes never reach the disk, whatever later syncs say.
    lost: std::ops::Range<usize>,
}

impl Disk {
    /// A disk that holds, durably, the files of a real folder.
    pub fn with_files_of(folder: &Path) -> Self {
        let mut state = State::default();
        state.names.insert(INDEX.into(), FOLDER);
        for entry in std::fs::read_dir(folder).unwrap() {
            let entry = entry.unwrap();
            let node = state.add_node();
            state.nodes[node].bytes = std::fs::read(entry.path()).unwrap();
            state.names.insert(Path::new(INDEX).join(entry.file_name()), node);
        }
        state.durable_names = state.names.clone();
        Self::with_state(state)
    }

    fn with_state(state: State) -> Self {
        Self { state: Arc::new(Mutex::new(state)), schedule: Arc::default() }
    }

    pub fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap()
    }

    pub fn folder(&self) -> Folder {
        Folder::new(Arc::new(self.clone()), Path::new(INDEX))
    }

    pub fn copy(&self) -> Self {
        Self::with_state(self.state().clone())
    }

    /// Every file but the lock, with its bytes.
    pub fn files(&self) -> Vec<(PathBuf, Vec<u8>)> {
        let state = self.state();
        let files = state.names.iter().filter(|&(path, &node)| node != FOLDER && !path.ends_with("lock"));
        files.map(|(path, &node)| (path.clone(), state.nodes[node].bytes.clone())).collect()
    }

    /// Changes or removes a file behind the index's back.
    pub fn overwrite(&self, path: &Path, bytes: Option<Vec<u8>>) {
        let state = &mut *self.state();
        match bytes {
            Some(bytes) => state.nodes[state.names[path]].bytes = bytes,
            None => _ = state.names.remove(path),
        }
    }

    /// Starts a new process. What the last one wrote is still in the cache.
    pub fn restart(&self) {
        let mut state = self.state();
        state.fault = None;
        state.history.clear();
        state.threads.clear();
    }

    /// Starts again with only what was durable, and a random part of the rest.
    pub fn cut_power(&self, random: &mut Rng) {
        self.restart();
        let state = &mut *self.state();
        for change in std::mem::take(&mut state.pending) {
            if random.bool() {
                change.apply(&mut state.durable_names);
            }
        }
        if !state.durable_names.contains_key(Path::new(INDEX)) {
            state.durable_names.clear();
        }
        state.names = state.durable_names.clone();
        for node in &mut state.nodes {
            node.cut_power(random);
        }
    }

    fn step(&self, operation: &'static str) -> io::Result<MutexGuard<'_, State>> {
        self.schedule.step();
        let mut state = self.state();
        state.step(operation)?;
        Ok(state)
    }

    fn open(&self, path: &Path) -> io::Result<Box<dyn File>> {
        let node = *self.step("open")?.names.get(path).ok_or(ErrorKind::NotFound)?;
        Ok(Box::new(Handle { disk: self.clone(), node, path: path.to_owned() }))
    }
}

impl State {
    fn step(&mut self, operation: &'static str) -> io::Result<()> {
        let number = self.history.len();
        self.history.push(operation);
        self.threads.push(schedule::own_number());
        match self.fault {
            Some((at, Fault::Stop)) if number >= at => Err(io::Error::other("stopped")),
            Some((at, Fault::Error(kind))) if number == at => Err(kind.into()),
            Some((at, Fault::Full)) if number >= at && NEEDS_SPACE.contains(&operation) => {
                Err(ErrorKind::StorageFull.into())
            }
            _ => Ok(()),
        }
    }

    fn change(&mut self, from: Option<&Path>, to: Option<(&Path, usize)>) {
        let change = Renaming { from: from.map(Path::to_owned), to: to.map(|(path, node)| (path.to_owned(), node)) };
        change.apply(&mut self.names);
        self.pending.push(change);
    }

    fn add_node(&mut self) -> usize {
        self.nodes.push(Node::default());
        self.nodes.len() - 1
    }

    /// Notes a kind of sync, and says whether it is to take effect.
    fn allows_sync(&mut self, kind: String) -> bool {
        if !self.syncs_seen.contains(&kind) {
            self.syncs_seen.push(kind.clone());
        }
        self.skipped_sync != Some(kind)
    }

    /// Tells the syncs of the index's folder apart by what led to them.
    fn occasion(&self) -> &'static str {
        let own = self.history.iter().zip(&self.threads).filter(|&(_, &thread)| thread == schedule::own_number());
        let own = Vec::from_iter(own.map(|(&operation, _)| operation));
        let since_lock = own.rsplit(|&operation| operation == "lock").next().unwrap_or_default();
        match since_lock {
            [.., "sync", _] => "before a rename",
            [.., "rename", _] => "after a rename",
            _ if self.names.contains_key(&Path::new(INDEX).join("manifest")) => "at opening",
            [earlier @ .., _] if earlier.contains(&"sync folder") => "when a build is taken back",
            _ => "when a build begins",
        }
    }
}

impl Node {
    fn cut_power(&mut self, random: &mut Rng) {
        self.bytes[std::mem::take(&mut self.lost)].fill(0);
        let mut end = self.bytes.len();
        for start in std::mem::take(&mut self.unsynced).into_iter().rev() {
            let is_last = end == self.bytes.len();
            let somewhere = random.usize(start..=end);
            match random.u8(..6) {
                0 if is_last => self.bytes.truncate(start),
                1 if is_last => self.bytes.truncate(somewhere),
                0 => self.bytes[start..end].fill(0),
                1 | 2 => self.bytes[start..somewhere].fill(0),
                // A sector that was being written may be ruined whole, with the older bytes in it.
                3 => random.fill(&mut self.bytes[somewhere / SECTOR * SECTOR..end]),
                _ => {}
            }
            end = start;
        }
    }
}

impl FileSystem for Disk {
    fn create_folder(&self, path: &Path) -> io::Result<()> {
        self.step("create folder")?.change(None, Some((path, FOLDER)));
        Ok(())
    }

    fn remove_folder(&self, path: &Path) -> io::Result<()> {
        self.step("remove")?.change(Some(path), None);
        Ok(())
    }

    fn sync_folder(&self, path: &Path) -> io::Result<()> {
        let state = &mut *self.step("sync folder")?;
        let is_parent = path.ends_with("..");
        let kind = if is_parent { "the parent folder".into() } else { format!("the folder {}", state.occasion()) };
        if state.allows_sync(kind) {
            for change in state.pending.extract_if(.., |change| change.is_in_parent() == is_parent) {
                change.apply(&mut state.durable_names);
            }
        }
        Ok(())
    }

    fn list(&self, folder: &Path) -> io::Result<Vec<OsString>> {
        let state = self.step("list")?;
        state.names.get(folder).ok_or(ErrorKind::NotFound)?;
        let inside = state.names.keys().filter(|path| path.parent() == Some(folder));
        Ok(inside.filter_map(|path| path.file_name()).map(Into::into).collect())
    }

    fn create(&self, path: &Path, _models: &[PathBuf]) -> io::Result<Box<dyn File>> {
        let mut state = self.step("create")?;
        assert!(!state.names.contains_key(path), "{path:?} is created twice");
        let node = state.add_node();
        state.change(None, Some((path, node)));
        Ok(Box::new(Handle { disk: self.clone(), node, path: path.to_owned() }))
    }

    fn create_scratch(&self, folder: &Path) -> io::Result<Box<dyn File>> {
        let node = self.step("create")?.add_node();
        Ok(Box::new(Handle { disk: self.clone(), node, path: folder.to_owned() }))
    }

    fn open_to_read(&self, path: &Path) -> io::Result<Box<dyn File>> {
        self.open(path)
    }

    fn open_to_append(&self, path: &Path) -> io::Result<Box<dyn File>> {
        self.open(path)
    }

    fn rename(&self, from: &Path, to: &Path) -> io::Result<()> {
        let mut state = self.step("rename")?;
        let node = state.names[from];
        state.change(Some(from), Some((to, node)));
        Ok(())
    }

    fn remove(&self, path: &Path) -> io::Result<()> {
        self.step("remove")?.change(Some(path), None);
        Ok(())
    }

    fn lock(&self, path: &Path) -> io::Result<Box<dyn Lock>> {
        let mut state = self.step("lock")?;
        if state.lock.strong_count() > 0 {
            return Err(ErrorKind::WouldBlock.into());
        }
        if !state.names.contains_key(path) {
            let node = state.add_node();
            state.change(None, Some((path, node)));
        }
        let lock = Arc::new(());
        state.lock = Arc::downgrade(&lock);
        Ok(Box::new(lock))
    }

    fn spawn(&self, work: Box<dyn FnOnce() + Send>) -> io::Result<()> {
        drop(self.step("spawn")?);
        self.schedule.spawn(work);
        Ok(())
    }

    fn wait(&self, sleep: &dyn Fn()) {
        self.schedule.wait(sleep);
    }
}

impl Lock for Arc<()> {
    fn is_held(&self) -> io::Result<bool> {
        Ok(true)
    }
}

struct Handle {
    disk: Disk,
    node: usize,
    path: PathBuf,
}

impl File for Handle {
    fn len(&self) -> io::Result<u64> {
        Ok(self.disk.step("measure")?.nodes[self.node].bytes.len() as u64)
    }

    fn read_at(&mut self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        let state = self.disk.step("read")?;
        let bytes = state.nodes[self.node].bytes.get(offset as usize..offset as usize + buffer.len());
        buffer.copy_from_slice(bytes.ok_or(ErrorKind::UnexpectedEof)?);
        Ok(())
    }

    fn append(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.disk.schedule.step();
        let state = &mut *self.disk.state();
        let outcome = state.step("write");

        // A write that meets a stop or a full disk does half its work. One that meets any other error does none.
        let is_cut_short = state
            .fault
            .is_some_and(|(at, fault)| at + 1 == state.history.len() && fault != Fault::Error(ErrorKind::Other));
        let written = if outcome.is_ok() { bytes.len() } else { usize::from(is_cut_short) * bytes.len() / 2 };
        let node = &mut state.nodes[self.node];
        if written > 0 {
            node.unsynced.push(node.bytes.len());
        }
        node.bytes.extend_from_slice(&bytes[..written]);
        outcome
    }

    fn sync(&mut self) -> io::Result<()> {
        self.disk.schedule.step();
        let state = &mut *self.disk.state();
        let outcome = state.step("sync");
        let first_unsynced = state.nodes[self.node].unsynced.first().copied();
        let kind = match self.path.extension().unwrap().to_str().unwrap() {
            "log" if first_unsynced == Some(0) || state.nodes[self.node].bytes.len() == SECTOR => "a new log".into(),
            "log" => "a commit".into(),
            "new" => "the manifest".into(),
            "extra" => format!("the {}", self.path.with_extension("").extension().unwrap().display()),
            extension => format!("the {extension}"),
        };
        let has_failed = outcome.is_err() && matches!(state.fault, Some((_, Fault::Error(_))));
        if has_failed || (outcome.is_ok() && state.allows_sync(kind)) {
            let node = &mut state.nodes[self.node];
            if let Some(first) = first_unsynced.filter(|_| has_failed) {
                node.lost = first..node.bytes.len();
            }
            node.unsynced.clear();
        }
        outcome
    }

    fn map(&self, len: usize) -> io::Result<Mmap> {
        let mut map = MmapMut::map_anon(len)?;
        map.copy_from_slice(&self.disk.step("map")?.nodes[self.node].bytes[..len]);
        map.make_read_only()
    }
}
