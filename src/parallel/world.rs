//! The MPI calls that the solver needs, on the world communicator.

use super::holding_sigterm;
use crate::error::{Error, Result};
use mpi::collective::SystemOperation;
use mpi::datatype::{Partition, PartitionMut};
use mpi::environment::Universe;
use mpi::ffi;
use mpi::topology::SimpleCommunicator;
use mpi::traits::{Communicator, CommunicatorCollectives, Destination, Equivalence, Root, Source};
use serde::Serialize;
use serde::de::DeserializeOwned;
use std::env;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use tempfile::TempDir;

/// MPI counts are 32-bit, so long messages travel in pieces of this many items.
const PIECE: usize = 1 << 26;
/// The parts of a collective message are placed by 32-bit displacements.
const MOST_ITEMS: usize = i32::MAX as usize;

static MESSAGES: AtomicU64 = AtomicU64::new(0);
static BYTES: AtomicU64 = AtomicU64::new(0);
static REDUCTIONS: AtomicU64 = AtomicU64::new(0);

/// What this rank has sent so far, leaving out PETSc's own traffic.
#[derive(Clone, Copy, Default)]
pub struct Traffic {
    pub messages: u64,
    pub bytes: u64,
    pub reductions: u64,
}

/// The variables in which launchers give the number of processes and each one's place. `mpirun` may run inside a
/// Slurm step, so Slurm's come last.
const LAUNCHERS: [[&str; 2]; 3] = [
    ["OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"],
    ["PMI_SIZE", "PMI_RANK"],
    ["SLURM_STEP_NUM_TASKS", "SLURM_PROCID"],
];

/// What a launcher says that it started.
struct Launch {
    variable: &'static str,
    processes: usize,
    place: usize,
}

impl Launch {
    /// `None` unless there are several processes.
    fn of_several() -> Option<Self> {
        let number = |name: &str| env::var(name).ok()?.parse().ok();
        let found = LAUNCHERS.into_iter().find_map(|[variable, place]| {
            Some(Self { variable, processes: number(variable)?, place: number(place).unwrap_or(0) })
        });
        found.filter(|launch| launch.processes > 1)
    }
}

/// Keeps MPI running until it is dropped.
pub struct Session {
    universe: Universe,
    /// Dropped after MPI, which keeps files in it.
    _scratch: Option<TempDir>,
}

impl Session {
    /// Whether mpirun or srun started this process.
    pub fn is_launched() -> bool {
        ["OMPI_COMM_WORLD_SIZE", "PMIX_RANK", "PMI_RANK"].iter().any(|name| env::var_os(name).is_some())
    }

    /// Whether this process speaks for those started with it, when MPI cannot tell.
    pub fn is_first_process() -> bool {
        Launch::of_several().is_none_or(|launch| launch.place == 0)
    }

    /// Must be called before any other thread starts.
    pub fn start() -> Result<Self> {
        let launch = Launch::of_several();
        let is_alone = !Self::is_launched() && launch.is_none();
        // A lone rank needs neither a helper daemon nor a network, which take 0.4 s to start.
        let alone = [("OMPI_MCA_ess_singleton_isolated", "1"), ("OMPI_MCA_pml", "ob1"), ("OMPI_MCA_btl", "self")];
        // Nor do ranks on one machine, where Open MPI 5 takes a second to look for one.
        let local = [("OMPI_MCA_pml", "ob1"), ("OMPI_MCA_btl", "self,vader")];
        let [here, all] = ["OMPI_COMM_WORLD_LOCAL_SIZE", "OMPI_COMM_WORLD_SIZE"].map(env::var_os);
        let is_chosen = ["OMPI_MCA_pml", "OMPI_MCA_btl", "OMPI_MCA_mtl"].iter().any(|name| env::var_os(name).is_some());
        let local = local.into_iter().filter(|_| here.is_some() && here == all && !is_chosen);
        // Ranks are the only parallelism; some of PETSc's solvers go wrong with threads on top.
        let always = [("OMP_NUM_THREADS", "1")];
        for (name, value) in alone.into_iter().filter(|_| is_alone).chain(local).chain(always) {
            if env::var_os(name).is_none() {
                // SAFETY: no other thread reads the environment yet.
                unsafe { env::set_var(name, value) };
            }
        }
        if is_alone {
            // SAFETY: as above. Open MPI 4 takes this for a sign that Slurm's PMI is there, and aborts without it.
            unsafe { env::remove_var("SLURM_STEP_ID") };
        }
        // Open MPI gives all lone ranks the same temporary folder, and one that ends removes it under the others.
        let scratch = is_alone.then(|| TempDir::with_prefix("stagflow.").ok()).flatten();
        if let Some(folder) = &scratch {
            // SAFETY: as above.
            unsafe { env::set_var("TMPDIR", folder.path()) };
        }
        let universe = holding_sigterm(mpi::initialize).ok_or_else(|| Error::Run("MPI was started twice".into()))?;
        let session = Self { universe, _scratch: scratch };
        if let Some(Launch { variable, processes, .. }) = launch
            && session.world().size == 1
        {
            return Err(Error::Input(format!(
                "{processes} processes were started, but MPI did not join them: use the mpirun of the MPI that stagflow was built with, or under Slurm set SLURM_MPI_TYPE to the entry of `srun --mpi=list` that suits it; for separate one-rank runs, unset {variable}"
            )));
        }
        if session.world().size > 1 {
            let report = std::panic::take_hook();
            // The other ranks would wait for a panicking one for ever.
            std::panic::set_hook(Box::new(move |panic| {
                report(panic);
                SimpleCommunicator::world().abort(1);
            }));
        }
        Ok(session)
    }

    pub fn world(&self) -> World {
        let communicator = self.universe.world();
        World { rank: communicator.rank() as usize, size: communicator.size() as usize }
    }
}

/// All ranks. Methods are collective unless they name another rank. One rank calls no MPI at all.
#[derive(Clone, Copy)]
pub struct World {
    pub rank: usize,
    pub size: usize,
}

impl World {
    /// A single rank, usable without MPI.
    pub const ALONE: Self = Self { rank: 0, size: 1 };

    pub fn is_root(self) -> bool {
        self.rank == 0
    }

    pub fn raw(self) -> ffi::MPI_Comm {
        mpi::raw::AsRaw::as_raw(&SimpleCommunicator::world())
    }

    pub fn traffic(self) -> Traffic {
        Traffic { messages: MESSAGES.load(Relaxed), bytes: BYTES.load(Relaxed), reductions: REDUCTIONS.load(Relaxed) }
    }

    fn reduce(self, values: &mut [f64], operation: SystemOperation) {
        if self.size == 1 {
            return;
        }
        for piece in values.chunks_mut(512) {
            REDUCTIONS.fetch_add(1, Relaxed);
            let own = &mut [0.0; 512][..piece.len()];
            own.copy_from_slice(piece);
            SimpleCommunicator::world().all_reduce_into(own, piece, operation);
        }
    }

    pub fn sum_in_place(self, values: &mut [f64]) {
        self.reduce(values, SystemOperation::sum());
    }

    pub fn sum<const N: usize>(self, mut values: [f64; N]) -> [f64; N] {
        self.sum_in_place(&mut values);
        values
    }

    /// Gives every lane of each item the sum of that item over all lanes and ranks.
    pub fn sum_lanes(self, items: &mut [crate::simd::Lane]) {
        self.sum_in_place(bytemuck::cast_slice_mut(items));
        items.iter_mut().for_each(|item| *item = item.sum().into());
    }

    pub fn max_in_place(self, values: &mut [f64]) {
        self.reduce(values, SystemOperation::max());
    }

    pub fn max<const N: usize>(self, mut values: [f64; N]) -> [f64; N] {
        self.max_in_place(&mut values);
        values
    }

    pub fn any(self, condition: bool) -> bool {
        self.max([f64::from(condition)]) == [1.0]
    }

    /// The sum of `count` over the lower ranks, and over all.
    pub fn offset(self, count: usize) -> (usize, usize) {
        let counts = self.all_gather(&count);
        (counts[..self.rank].iter().sum(), counts.iter().sum())
    }

    /// Turns a failure on any rank into the same failure on all: that of the lowest rank.
    pub fn agree<T>(self, outcome: Result<T>) -> Result<T> {
        let [urgency] = self.max([if outcome.is_err() { (self.size - self.rank) as f64 } else { 0.0 }]);
        if urgency == 0.0 {
            return outcome;
        }
        Err(self.broadcast(self.size - urgency as usize, outcome.err()))
    }

    /// Runs `task` on the first rank alone, and gives every rank its outcome.
    pub fn on_root<T: Serialize + DeserializeOwned>(self, task: impl FnOnce() -> Result<T>) -> Result<T> {
        self.broadcast(0, self.is_root().then(task))
    }

    pub fn broadcast<T: Serialize + DeserializeOwned>(self, from: usize, value: Option<T>) -> T {
        if self.size == 1 {
            return value.expect("the sending rank has the value");
        }
        let communicator = SimpleCommunicator::world();
        let sender = communicator.process_at_rank(from as i32);
        let mut bytes = value.as_ref().map(encode).unwrap_or_default();
        let mut length = bytes.len();
        sender.broadcast_into(&mut length);
        bytes.resize(length, 0);
        bytes.chunks_mut(PIECE).for_each(|piece| sender.broadcast_into(piece));
        decode(&bytes)
    }

    /// Every rank's `value`, in rank order. For small values; a long list is for [`Self::circulate`].
    pub fn all_gather<T: Serialize + DeserializeOwned>(self, value: &T) -> Vec<T> {
        let own = encode(value);
        if self.size == 1 {
            return vec![decode(&own)];
        }
        let communicator = SimpleCommunicator::world();
        let mut lengths = vec![0; self.size];
        communicator.all_gather_into(&own.len(), &mut lengths[..]);
        let mut bytes = vec![0u8; self.countable(lengths.iter().sum())];
        let (counts, starts) = layout(&lengths);
        communicator
            .all_gather_varcount_into(&own[..], &mut PartitionMut::new(&mut bytes[..], &counts[..], &starts[..]));
        starts.iter().map(|&start| decode(&bytes[start as usize..])).collect()
    }

    /// Shows every rank the items of all, in rank order and `piece` at a time, so that none has to hold the whole
    /// list. The pieces do not depend on how the list is shared out.
    pub fn circulate<T: Serialize + DeserializeOwned + Clone>(
        self,
        own: &[T],
        piece: usize,
        mut visit: impl FnMut(Vec<T>),
    ) {
        let (first, total) = self.offset(own.len());
        for start in (0..total).step_by(piece) {
            let [from, to] = [start, start + piece].map(|index| index.saturating_sub(first).min(own.len()));
            visit(self.all_gather(&own[from..to].to_vec()).concat());
        }
    }

    /// Returns the length of a collective message, which all ranks give alike, or ends the job if MPI cannot count it.
    fn countable(self, items: usize) -> usize {
        if items > MOST_ITEMS {
            if self.is_root() {
                eprintln!(
                    "error: a rank would exchange {items} items at once, and MPI can count only {MOST_ITEMS}; \
                     use more ranks or a smaller mesh"
                );
                SimpleCommunicator::world().abort(1);
            }
            // Wait to be ended, so that the message is not cut off.
            SimpleCommunicator::world().barrier();
        }
        items
    }

    /// Sends the next `counts[r]` items to each rank `r` in turn. Returns what arrives, in rank
    /// order, and how much came from each rank.
    pub fn all_to_all<T: Equivalence + Copy + Default>(
        self,
        mut items: Vec<T>,
        counts: &[usize],
    ) -> (Vec<T>, Vec<usize>) {
        if self.size == 1 {
            return (items, counts.to_vec());
        }
        let communicator = SimpleCommunicator::world();
        let mut arriving = vec![0; self.size];
        communicator.all_to_all_into(counts, &mut arriving[..]);
        let total = arriving.iter().sum();
        self.countable(self.max([items.len().max(total) as f64])[0] as usize);
        let mut received = vec![T::default(); total];
        // An empty vector of bytes has the address 1, which Open MPI takes for MPI_IN_PLACE.
        [&mut items, &mut received].into_iter().filter(|buffer| buffer.is_empty()).for_each(|buffer| buffer.reserve(1));
        let [(sent, sent_starts), (taken, taken_starts)] = [counts, &arriving].map(layout);
        communicator.all_to_all_varcount_into(
            &Partition::new(&items[..], sent, sent_starts),
            &mut PartitionMut::new(&mut received[..], taken, taken_starts),
        );
        (received, arriving)
    }

    /// Puts each question to the rank beside it, whose `answer` has `width` items. Returns those in the questions' order.
    pub fn ask<T: Equivalence + Copy + Default>(
        self,
        questions: Vec<(usize, usize)>,
        width: usize,
        answer: impl Fn(usize) -> Vec<T>,
    ) -> Vec<T> {
        let (mut order, mut counts) = (Vec::from_iter(0..questions.len()), vec![0; self.size]);
        order.sort_by_key(|&index| questions[index].0);
        questions.iter().for_each(|&(rank, _)| counts[rank] += 1);
        let (asked, askers) = self.all_to_all(order.iter().map(|&index| questions[index].1).collect(), &counts);
        let lengths: Vec<usize> = askers.iter().map(|count| count * width).collect();
        let (answers, _) = self.all_to_all(asked.into_iter().flat_map(answer).collect(), &lengths);
        let mut sorted = answers.clone();
        for (index, own) in order.into_iter().zip(answers.chunks(width)) {
            sorted[index * width..][..width].copy_from_slice(own);
        }
        sorted
    }

    /// Where the holders of a key find each other. It involves no other rank.
    pub fn meeting_place(self, key: u64) -> usize {
        (key.wrapping_mul(0x9E37_79B9_7F4A_7C15) >> 32) as usize % self.size
    }

    /// Sends each record to the rank beside it. They arrive in the order of their senders, and then of the list.
    pub fn deliver<const N: usize>(self, mut records: Vec<(usize, [u64; N])>) -> Vec<[u64; N]> {
        records.sort_by_key(|&(rank, _)| rank);
        let mut counts = vec![0; self.size];
        records.iter().for_each(|&(rank, _)| counts[rank] += N);
        let (words, _) = self.all_to_all(records.into_iter().flat_map(|(_, record)| record).collect(), &counts);
        words.as_chunks().0.to_vec()
    }

    pub fn send_slice<T: Equivalence>(self, to: usize, items: &[T]) {
        for piece in items.chunks(PIECE) {
            MESSAGES.fetch_add(1, Relaxed);
            SimpleCommunicator::world().process_at_rank(to as i32).send(piece);
        }
    }

    pub fn receive_slice<T: Equivalence>(self, from: usize, items: &mut [T]) {
        for piece in items.chunks_mut(PIECE) {
            SimpleCommunicator::world().process_at_rank(from as i32).receive_into(piece);
        }
    }

    pub fn send<T: Serialize>(self, to: usize, value: &T) {
        let bytes = encode(value);
        self.send_slice(to, &[bytes.len()]);
        self.send_slice(to, &bytes);
    }

    pub fn receive<T: DeserializeOwned>(self, from: usize) -> T {
        let mut length = [0usize];
        self.receive_slice(from, &mut length);
        let mut bytes = vec![0u8; length[0]];
        self.receive_slice(from, &mut bytes);
        decode(&bytes)
    }
}

/// A two-way message to one neighbouring rank.
pub(super) struct Parcel {
    pub rank: usize,
    pub outgoing: Vec<f64>,
    pub incoming: Vec<f64>,
}

/// Swaps all parcels without blocking, and runs `meanwhile` while they travel.
pub(super) fn swap_parcels(parcels: &mut [Parcel], requests: &mut Vec<ffi::MPI_Request>, meanwhile: impl FnOnce()) {
    const HALO_TAG: i32 = 1;
    if parcels.is_empty() {
        return meanwhile();
    }
    MESSAGES.fetch_add(parcels.len() as u64, Relaxed);
    BYTES.fetch_add(parcels.iter().map(|parcel| size_of_val(&parcel.outgoing[..]) as u64).sum(), Relaxed);
    // SAFETY: the buffers stay borrowed, unmoved and untouched until MPI_Waitall returns; a panic in
    // `meanwhile` aborts the job. The safe interface would allocate on every call.
    unsafe {
        let (world, double) = (ffi::RSMPI_COMM_WORLD, ffi::RSMPI_DOUBLE);
        requests.resize(2 * parcels.len(), ffi::RSMPI_REQUEST_NULL);
        for (parcel, [receive, send]) in parcels.iter_mut().zip(requests.as_chunks_mut().0) {
            let (count, rank) = (parcel.outgoing.len() as i32, parcel.rank as i32);
            parcel.incoming.resize(parcel.outgoing.len(), 0.0);
            ffi::MPI_Irecv(parcel.incoming.as_mut_ptr().cast(), count, double, rank, HALO_TAG, world, receive);
            ffi::MPI_Isend(parcel.outgoing.as_ptr().cast(), count, double, rank, HALO_TAG, world, send);
        }
        meanwhile();
        ffi::MPI_Waitall(requests.len() as i32, requests.as_mut_ptr(), ffi::RSMPI_STATUSES_IGNORE);
    }
}

/// The counts and the displacements of a message that is [`World::countable`].
fn layout(lengths: &[usize]) -> (Vec<i32>, Vec<i32>) {
    let counts: Vec<i32> = lengths.iter().map(|&length| length as i32).collect();
    let starts = counts.iter().scan(0, |next, count| Some(std::mem::replace(next, *next + count))).collect();
    (counts, starts)
}

fn encode<T: Serialize>(value: &T) -> Vec<u8> {
    postcard::to_stdvec(value).expect("messages are plain data")
}

fn decode<T: DeserializeOwned>(bytes: &[u8]) -> T {
    postcard::from_bytes(bytes).expect("all ranks run the same program")
}
