//! The workers' threads, and exchanges between them as epochs of one timely dataflow.

use std::cell::RefCell;
use std::io::{self, Read, Write};
use std::net::Shutdown;
use std::rc::Rc;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use anyhow::{Result, anyhow};
use crossbeam_channel::{Receiver, Sender};
use serde::{Deserialize, Serialize};
use timely::communication::allocator::zero_copy::initialize::initialize_networking_from_sockets;
use timely::communication::allocator::zero_copy::stream::Stream;
use timely::communication::allocator::{AllocatorBuilder, ProcessBuilder};
use timely::container::CapacityContainerBuilder;
use timely::dataflow::channels::pact::Exchange;
use timely::dataflow::operators::generic::OutputBuilderSession;
use timely::dataflow::operators::{Input, Operator, Probe};
use timely::dataflow::{InputHandle, ProbeHandle};

use super::link::Link;
use super::mesh::Mesh;
use super::worker::{Command, Reply, Worker};
use super::{ClusterOptions, OnLoss};
use crate::partition::{Events, Network, Packet};
use tiestream_system::exit::exit;
use tiestream_system::metrics::METRICS;
use tiestream_system::threads::lock;

/// Worker 0's end of the line to the engine.
pub(super) type LineEnd = (Receiver<Vec<Command>>, Sender<Vec<Reply>>);

#[derive(Clone, Serialize, Deserialize)]
pub(super) enum Parcel {
    Packet(Packet),
    Command(Command),
    Reply(Reply),
    /// With whether the sender has more to read.
    Stored(Events, bool),
}

/// A parcel with its recipient, its sender and its epoch.
type Addressed = (usize, usize, u64, Parcel);

/// A connection that acts on its own loss, before timely would panic at it.
#[derive(Clone)]
struct Watched {
    link: Arc<Link>,
    name: Arc<str>,
    on_loss: OnLoss,
}

impl Watched {
    fn lose(&self, error: io::Error) -> ! {
        match error.kind() {
            io::ErrorKind::UnexpectedEof => self.on_loss.act(&format!("{} has gone", self.name)),
            _ => self.on_loss.act(&format!("{} is lost ({error})", self.name)),
        }
    }
}

impl Read for Watched {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        Ok(self.link.receive(buffer).unwrap_or_else(|error| self.lose(error)))
    }
}

impl Write for Watched {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        METRICS.cluster.bytes.inc_by(bytes.len() as u64);
        self.link.send(bytes).unwrap_or_else(|error| self.lose(error));
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Stream for Watched {
    fn try_clone(&self) -> io::Result<Watched> {
        Ok(self.clone())
    }

    /// A link always blocks, which is all that timely asks for.
    fn set_nonblocking(&self, _: bool) -> io::Result<()> {
        Ok(())
    }

    fn shutdown(&self, how: Shutdown) -> io::Result<()> {
        self.link.shutdown(how)
    }
}

/// The others would wait for ever for a worker that has crashed.
struct ExitOnDrop;

impl Drop for ExitOnDrop {
    fn drop(&mut self) {
        tracing::error!("a worker has crashed; please report this bug");
        exit(1)
    }
}

pub(super) fn start_workers(
    mesh: Mesh,
    options: &ClusterOptions,
    on_loss: OnLoss,
    line: Option<LineEnd>,
) -> Result<()> {
    let hooks = timely::communication::Hooks::default();
    let watch = |(index, link): (usize, Option<Arc<Link>>)| {
        let name = format!("process {index} at {}", options.addresses[index]).into();
        Some(Watched { link: link?, name, on_loss: on_loss.clone() })
    };
    let sockets = mesh.links.into_iter().enumerate().map(watch).collect();
    let local = ProcessBuilder::new_typed_vector(mesh.workers, hooks.refill.clone(), hooks.spill.clone());
    let (builders, guard) = initialize_networking_from_sockets(local, sockets, options.index, mesh.workers, hooks)?;
    let line = Mutex::new(line);
    let state_dir = options.state_dir.clone();
    let builders = builders.into_iter().map(AllocatorBuilder::Tcp).collect();
    let work = move |timely: &mut timely::worker::Worker| {
        let _guard = ExitOnDrop;
        let line = lock(&line).take_if(|_| timely.index() == 0);
        Worker::new(state_dir.clone()).serve(&mut Dataflow::new(timely), line)
    };
    let threads = timely::execute::execute_from(builders, Box::new(guard), Default::default(), work);
    // Dropping them would wait for their end, and they have none.
    threads.map(std::mem::forget).map_err(|cause| anyhow!("cannot start the workers: {cause}"))
}

pub(super) struct Dataflow<'a> {
    timely: &'a mut timely::worker::Worker,
    input: InputHandle<u64, CapacityContainerBuilder<Vec<Addressed>>>,
    probe: ProbeHandle<u64>,
    /// A quick worker's parcels for the next epoch may be here too.
    arrived: Rc<RefCell<Vec<Addressed>>>,
}

impl<'a> Dataflow<'a> {
    fn new(timely: &'a mut timely::worker::Worker) -> Dataflow<'a> {
        let mut input = InputHandle::new();
        let probe = ProbeHandle::new();
        let arrived = Rc::<RefCell<Vec<Addressed>>>::default();
        timely.dataflow::<u64, _, _>(|scope| {
            let arrived = arrived.clone();
            let route = Exchange::new(|(to, ..): &Addressed| *to as u64);
            let delivered = scope.input_from(&mut input).unary(route, "deliver", |_, _| {
                move |input, _: &mut OutputBuilderSession<_, CapacityContainerBuilder<Vec<()>>>| {
                    input.for_each(|_, parcels| arrived.borrow_mut().append(parcels))
                }
            });
            delivered.probe_with(&probe);
        });
        Dataflow { timely, input, probe, arrived }
    }

    pub fn index(&self) -> usize {
        self.timely.index()
    }

    pub fn workers(&self) -> usize {
        self.timely.peers()
    }

    /// Lets timely send what it still has.
    pub fn idle(&mut self) {
        self.timely.step();
    }

    /// Sends each parcel to the worker of its place, and returns those that come, in the order of their senders.
    pub fn deliver(&mut self, parcels: impl IntoIterator<Item = Parcel>) -> Vec<Parcel> {
        let epoch = *self.input.time();
        for (to, parcel) in parcels.into_iter().enumerate() {
            self.input.send((to, self.timely.index(), epoch, parcel));
        }
        self.input.advance_to(epoch + 1);
        while self.probe.less_equal(&epoch) {
            self.timely.step_or_park(Some(Duration::from_millis(100)));
        }
        let mut arrived: Vec<Addressed> =
            self.arrived.borrow_mut().extract_if(.., |parcel| parcel.2 == epoch).collect();
        arrived.sort_by_key(|&(_, from, ..)| from);
        arrived.into_iter().map(|(.., parcel)| parcel).collect()
    }
}

impl Network for Dataflow<'_> {
    fn exchange(&mut self, packets: Vec<Packet>) -> Vec<Packet> {
        let started = Instant::now();
        let arrived = self.deliver(packets.into_iter().map(Parcel::Packet));
        METRICS.cluster.waiting.inc_by(started.elapsed().as_secs_f64());
        METRICS.cluster.exchanges.inc();
        arrived
            .into_iter()
            .filter_map(|parcel| if let Parcel::Packet(packet) = parcel { Some(packet) } else { None })
            .collect()
    }
}
