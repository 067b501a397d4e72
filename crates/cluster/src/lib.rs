//! One engine spread over several processes, on timely dataflow.
//!
//! Process 0 is the usual daemon, whose engine is a `ClusterEngine`. That holds no graph. It sends *commands* to the
//! *workers*, of which every process has as many, and each worker answers from its `Part`. `mesh` connects each pair
//! of processes by a `link`, once they have exchanged a `greeting` and proved the `secret`. `network` hands the links to
//! timely, and `parts` are the files of a checkpoint.
//!
//! No process can go on without the others. When one is lost, each *starts again* as a new process, just as after a crash.

mod engine;
mod gather;
mod graphs;
mod greeting;
mod link;
mod mesh;
mod network;
mod partition;
mod parts;
mod restore;
mod secret;
mod worker;

pub use gather::OwnTie;
pub use secret::Secret;

use std::os::unix::process::CommandExt;
use std::path::PathBuf;
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Duration;

use anyhow::Result;
use crossbeam_channel::{Receiver, Sender};

use tiestream_core::{EngineOptions, Stop, StreamEngine};
use tiestream_system::exit::exit;
use tiestream_system::threads::lock;
use worker::{Command, Reply};

#[derive(Clone)]
pub struct ClusterOptions {
    /// As `host:port`, by the processes' numbers.
    pub addresses: Vec<String>,
    pub index: usize,
    /// In each process. Process 0's number counts.
    pub workers: usize,
    /// How long a connection may be silent before it counts as lost.
    pub timeout: Duration,
    pub secret: Option<Secret>,
    pub state_dir: Option<PathBuf>,
    /// The most events of a graph that process 0 gathers.
    pub most_gathered: u64,
}

/// What a process does when it has lost another.
#[derive(Clone)]
pub struct OnLoss {
    /// Else it exits, as it must if its input cannot be read again.
    pub starts_again: bool,
    pub stop: Stop,
}

impl OnLoss {
    fn act(&self, cause: &str) -> ! {
        static ACTING: Mutex<()> = Mutex::new(());
        let _only = lock(&ACTING);
        if !self.starts_again || self.stop.is_requested() {
            tracing::error!("{cause}, so this process stops");
            exit(1);
        }
        tracing::warn!("{cause}, so this process starts again, and waits for it");
        let mut arguments = std::env::args_os();
        let name = arguments.next().unwrap_or_default();
        // This is the same program even if its file has been replaced.
        let program = if cfg!(target_os = "linux") { "/proc/self/exe".into() } else { name.clone() };
        tracing::error!(
            "cannot start again: {}",
            std::process::Command::new(program).arg0(name).args(arguments).exec()
        );
        exit(1)
    }
}

/// A process that has started again would be `exe` to `ps` and `pkill`.
fn restore_name() {
    let program = PathBuf::from(std::env::args_os().next().unwrap_or_default());
    if std::fs::read("/proc/self/comm").is_ok_and(|name| name == b"exe\n") {
        _ = std::fs::write("/proc/self/comm", program.file_name().unwrap_or_default().as_encoded_bytes());
    }
}

/// Process 0's hold on the workers.
pub struct Cluster {
    options: ClusterOptions,
    line: Mutex<Line>,
}

/// Whoever holds it has the workers to itself.
struct Line {
    commands: Sender<Vec<Command>>,
    replies: Receiver<Vec<Reply>>,
    workers: usize,
    /// The seed of the ids, and the last tick, for queries.
    seed: u64,
    closed: Option<tiestream_core::Time>,
}

impl Line {
    /// Gives each worker its command, and waits for no reply. A lost worker ends the process, so this cannot fail.
    fn tell(&self, commands: Vec<Command>) {
        _ = self.commands.send(commands);
    }

    fn ask_each(&self, command: impl Fn(usize) -> Command) -> Vec<Reply> {
        self.tell((0..self.workers).map(command).collect());
        self.replies.recv().unwrap_or_default()
    }

    fn ask(&self, command: Command) -> Vec<Reply> {
        self.ask_each(|_| command.clone())
    }
}

impl Cluster {
    /// Waits for the other processes, for ever or for so long, and starts this one's workers.
    pub fn start(options: &ClusterOptions, on_loss: OnLoss, patience: Option<Duration>) -> Result<Arc<Cluster>> {
        restore_name();
        let mesh = mesh::connect(options, &on_loss.stop, patience)?;
        let workers = mesh.workers * options.addresses.len();
        let (commands, taken) = crossbeam_channel::bounded(4);
        let (given, replies) = crossbeam_channel::bounded(1);
        network::start_workers(mesh, options, on_loss, Some((taken, given)))?;
        Ok(Arc::new(Cluster {
            options: options.clone(),
            line: Mutex::new(Line { commands, replies, workers, seed: 0, closed: None }),
        }))
    }

    fn line(&self) -> MutexGuard<'_, Line> {
        lock(&self.line)
    }

    /// An engine with no events. Any earlier one of this cluster must not be used again.
    pub fn start_engine(self: &Arc<Self>, options: EngineOptions) -> Box<dyn StreamEngine> {
        Box::new(engine::ClusterEngine::new(self.clone(), options))
    }
}

/// Joins the other processes as one that is not the first. Its workers then run for as long as it does.
pub fn join(options: &ClusterOptions, stop: &Stop) -> Result<()> {
    restore_name();
    let mesh = mesh::connect(options, stop, None)?;
    network::start_workers(mesh, options, OnLoss { starts_again: true, stop: stop.clone() }, None)
}
