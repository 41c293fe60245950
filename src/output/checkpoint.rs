//! Checkpoints: everything a run needs to go on, in a form that does not depend on the partition.
//!
//! A released format must stay readable for ever: `tests/fixtures` keeps a file of each version.

use super::Series;
use super::folder::{self, Folder};
use super::hdf::{self, Shuffle, Unopened, read_rows, unbatch, write_file};
use crate::element::Element;
use crate::error::{Error, Result};
use crate::integrator::{ErrorControl, Linearised, StepSize};
use crate::mesh::words;
use crate::monitor::Excursion;
use crate::operator::Level;
use crate::parallel::World;
use crate::simd::{LANES, Lane, Packet, Vector};
use crate::solver::Work;
use crate::space::{Flow, Ledger, MEAN_PARTS, Outlet, Space, span};
use crate::timing::Phase;
use bytemuck::{cast_slice, cast_slice_mut};
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

const FORMAT_VERSION: i64 = 3;
const KEPT: usize = 2;

/// Stored as JSON. A new field needs `#[serde(default)]`.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Header {
    pub program_version: String,
    /// Format 1 has none, and is 2D.
    pub dimension: Option<usize>,
    #[serde(rename = "triangles")]
    pub cells: u64,
    pub mesh_fingerprint: String,
    pub degree: usize,
    /// Their names. Each follows the moments in a flow's rows: its values, then its ledger.
    #[serde(default)]
    pub scalars: Vec<String>,
    /// The integrator and its order, which give the flows their meaning.
    pub integrator: String,
    pub steps: u64,
    pub time: f64,
    /// How many flows there are, and the step that led to them.
    pub flows: usize,
    pub history_step: f64,
    pub step_size: StepSize,
    #[serde(default)]
    pub error_control: ErrorControl,
    /// With implicit convection, the last flow is not of the past but the one that this refers to.
    #[serde(default)]
    pub linearised: Option<Linearised>,
    /// The step of the newest checkpoint, up to this one, that no instability had spoilt. It is not pruned.
    #[serde(default)]
    pub last_sound: Option<u64>,
    /// Of each flow, the force that holds its mean velocity.
    #[serde(default)]
    pub mean_forces: Vec<Vec<f64>>,
    #[serde(default)]
    pub outlets: Vec<OutletState>,
    /// What each flow departs from. Formats 1 and 2 have none, and hold whole values.
    #[serde(default)]
    pub levels: Vec<Level>,
    /// The viscosity that a steady run had come to, and one over its step in pseudo-time.
    pub viscosity: Option<f64>,
    #[serde(default)]
    pub damping: f64,
    /// The start of averaging, the time averaged over, and the numbers stored per cell.
    pub averages: Option<(f64, f64, usize)>,
    /// The same of the wall shear.
    #[serde(default)]
    pub shear_averages: Option<(f64, f64, usize)>,
    /// Of each scalar whose range is finite.
    #[serde(default)]
    pub excursions: Vec<Option<Excursion>>,
    pub snapshots: Series,
    /// The length in bytes of each growing CSV file.
    pub tables: BTreeMap<String, u64>,
    /// For each of those, and any that the case once had: the values in the case that give its rows their meaning.
    #[serde(default)]
    pub meanings: serde_json::Value,
    /// The numbers per cell that tell where the mesh is, which may be none. Earlier versions did not record that.
    #[serde(default)]
    pub placement: Option<usize>,
    /// Of a run with `[accuracy]`: its rounds so far; and if it is unsteady, the numbers per cell that this one has kept.
    #[serde(default)]
    pub accuracy: serde_json::Value,
    #[serde(default)]
    pub trace: Option<usize>,
    pub work: Work,
    pub case: serde_json::Value,
}

/// Per unit density.
#[derive(Clone, Serialize, Deserialize)]
pub struct OutletState {
    pub name: String,
    /// See [`crate::case::Circuit::datum`].
    pub datum: f64,
    /// Of each flow: its pressure above the given one, and that of its capacitor above the datum.
    pub pressures: Vec<[f64; 2]>,
}

/// The datasets that follow the flows.
#[derive(Clone, Copy)]
pub enum Extra {
    Averages,
    Placement,
    ShearAverages,
    Trace,
}

impl Extra {
    const NAMES: [&str; 4] = ["averages", "placement", "shear_averages", "trace"];
}

/// A checkpoint that was read whole and found sound.
pub struct Checkpoint {
    pub path: PathBuf,
    pub header: Header,
    /// Per dataset, a row for each of this rank's cells: the flows, and then any [`Extra`].
    rows: Vec<Vec<f64>>,
}

/// Where a scalar starts in a flow's rows; with the number of scalars, their width.
fn scalar_column(element: &Element, index: usize) -> usize {
    let per_scalar = element.velocity_len() + size_of::<Ledger>() / size_of::<Lane>();
    element.dimension * element.velocity_len() + element.modes + element.moment_len() + index * per_scalar
}

fn fingerprint(space: &Space) -> String {
    format!("{:016x}", space.fingerprint)
}

/// The wrapping sum of each row's XXH3, seeded with its cell's number.
fn checksum(shuffle: &Shuffle, stored: &[f64], width: usize) -> u64 {
    let hashes =
        stored.chunks(width).zip(shuffle.block.clone()).map(|(row, id)| xxh3_64_with_seed(cast_slice(row), id as u64));
    shuffle.world.all_gather(&hashes.fold(0, u64::wrapping_add)).into_iter().fold(0, u64::wrapping_add)
}

impl Header {
    pub fn element(&self) -> Element {
        Element::new(self.dimension.unwrap_or(2), self.degree)
    }

    pub fn level(&self, flow: usize) -> Level {
        self.levels.get(flow).cloned().unwrap_or_default()
    }

    /// The name and width of each dataset of rows.
    fn datasets(&self) -> Vec<(String, usize)> {
        let width = scalar_column(&self.element(), self.scalars.len());
        let flows = (0..self.flows).map(|index| (format!("flow_{index}"), width));
        let [averages, shear] = [self.averages, self.shear_averages].map(|own| own.map(|(_, _, width)| width));
        let widths = [averages, self.placement.filter(|&width| width > 0), shear, self.trace];
        let extras = Extra::NAMES.into_iter().zip(widths);
        flows.chain(extras.filter_map(|(name, width)| Some((name.into(), width?)))).collect()
    }

    /// Gives each outlet its state in one of the flows, or else its initial one. Returns the names of those that it has.
    pub fn restore_outlets<'a, const D: usize>(
        &self,
        index: usize,
        space: &'a Space,
        flow: &mut Flow<D>,
    ) -> Vec<&'a str> {
        let mut found = Vec::new();
        for (number, Outlet { name, circuit, .. }) in space.outlets.iter().enumerate() {
            let stored = self
                .outlets
                .iter()
                .find(|stored| stored.name == *name)
                .and_then(|stored| Some((stored.datum, stored.pressures.get(index)?)));
            let [pressure, capacitor] = stored.map_or([0.0, circuit.initial], |(datum, &[own, capacitor])| {
                [own, capacitor + (datum - circuit.datum)]
            });
            (flow.lumped_mut()[MEAN_PARTS + number], flow.capacitors_mut()[number]) =
                (pressure.into(), capacitor.into());
            found.extend(stored.map(|_| name.as_str()));
        }
        found
    }
}

impl Checkpoint {
    /// Fills in the header's facts about the program and the mesh. The first rank's header is stored. `extras` has
    /// each [`Extra`] in turn.
    pub fn write<const D: usize>(
        folder: &Folder,
        space: &Space,
        header: Header,
        flows: &[Flow<D>],
        extras: [&[Lane]; 4],
    ) -> Result<()> {
        let _timer = Phase::Output.start();
        let (world, element, shuffle) = (space.world, &space.element, Shuffle::new(space));
        let (program_version, mesh_fingerprint) = (env!("CARGO_PKG_VERSION").into(), fingerprint(space));
        let state = |(index, outlet): (usize, &Outlet)| OutletState {
            name: outlet.name.clone(),
            datum: outlet.circuit.datum,
            pressures: flows
                .iter()
                .map(|flow| [flow.lumped()[MEAN_PARTS + index][0], flow.capacitors()[index][0]])
                .collect(),
        };
        let header = Header {
            program_version,
            mesh_fingerprint,
            dimension: Some(D),
            cells: space.total,
            degree: element.degree,
            flows: flows.len(),
            mean_forces: flows.iter().map(|flow| flow.mean_force()[..D].to_vec()).collect(),
            outlets: space.outlets.iter().enumerate().map(state).collect(),
            ..header
        };
        let text = world.on_root(|| Ok(serde_json::to_vec(&header).expect("the header is plain data")))?;
        let datasets = header.datasets();
        let bytes = text.len() + 8 * shuffle.total * datasets.iter().map(|(_, width)| width).sum::<usize>();
        let path = path_of(folder, header.steps);
        write_file(world, &path, (bytes, true), |writer| {
            writer.check(
                writer
                    .file
                    .new_attr::<i64>()
                    .create("format_version")
                    .and_then(|attribute| attribute.write_scalar(&FORMAT_VERSION)),
            )?;
            writer.list("header", &text)?;
            let mut checksums = vec![xxh3_64(&text)];
            for (index, (name, width)) in datasets.iter().enumerate() {
                let rows = unbatch(space, |batch| match Extra::NAMES.iter().position(|extra| extra == name) {
                    Some(extra) => extras[extra][span(batch, *width)].to_vec(),
                    None => row(space, &flows[index], batch),
                });
                let stored = shuffle.to_stored(rows, *width);
                checksums.push(checksum(&shuffle, &stored, *width));
                writer.dataset(name, &[shuffle.total, *width], shuffle.block.start, &stored)?;
            }
            writer.list("checksums", &checksums)
        })?;
        world.on_root(|| {
            // Any later ones were passed over as damaged, and must not push out the sound ones.
            let (earlier, later): (Vec<_>, Vec<_>) = list(&folder.path).into_iter().partition(|other| *other <= path);
            let sound = header.last_sound.map(|step| path_of(folder, step));
            let old = earlier.iter().rev().skip(KEPT).filter(|&path| Some(path) != sound.as_ref());
            old.chain(&later).try_for_each(|path| folder::remove(path))
        })
    }

    /// Removes those after a step, or all.
    pub fn remove_after(world: World, folder: &Folder, step: Option<u64>) -> Result<()> {
        let last = step.map(|step| path_of(folder, step));
        world.on_root(|| {
            list(&folder.path)
                .iter()
                .filter(|&path| Some(path) > last.as_ref())
                .try_for_each(|path| folder::remove(path))
        })
    }

    /// The newest sound checkpoint of a result folder, or `None` if it has no checkpoints at all.
    /// Those passed over are named in `warnings`.
    pub fn latest(results: &Path, space: &Space, warnings: &mut Vec<String>) -> Result<Option<Self>> {
        let mut faults = Vec::new();
        let paths: Vec<std::ffi::OsString> =
            space.world.on_root(|| Ok(list(results).into_iter().map(Into::into).collect()))?;
        for path in paths.iter().rev().map(Path::new) {
            match Self::read(path, space) {
                Ok(checkpoint) => {
                    warnings.extend(faults.iter().map(|fault| format!("{fault}; an earlier one is used")));
                    return Ok(Some(checkpoint));
                }
                // It may be sound, and going on from an earlier one would delete it.
                Err(unopened @ Error::Run(_)) => return Err(unopened),
                Err(cause) => faults.push(format!("the checkpoint {} {cause}", path.display())),
            }
        }
        if faults.is_empty() {
            return Ok(None);
        }
        Err(Error::Input(format!(
            "{}; restore the mesh or the files, or start afresh with --overwrite or another --output",
            faults.join("; ")
        )))
    }

    /// That of the newest one that has a sound one, whatever its mesh.
    pub fn latest_header(world: World, results: &Path) -> Result<Option<Header>> {
        let paths: Vec<std::ffi::OsString> =
            world.on_root(|| Ok(list(results).into_iter().map(Into::into).collect()))?;
        Ok(paths.iter().rev().find_map(|path| read_header(world, Path::new(path)).ok()).map(|(header, _)| header))
    }

    /// Whether an error of [`Self::latest`] tells of damage, and not only of another mesh.
    pub fn tells_of_damage(error: &Error) -> bool {
        error.to_string().contains(DAMAGED)
    }

    fn read(path: &Path, space: &Space) -> Result<Self> {
        let (world, shuffle) = (space.world, Shuffle::new(space));
        let (header, checksums) = read_header(world, path)?;
        if (header.cells, &header.mesh_fingerprint) != (space.total, &fingerprint(space)) {
            return Err(Error::Input(format!(
                "belongs to another mesh, of {} {}",
                header.cells,
                words(header.element().dimension).cells
            )));
        }
        let file = world.agree(open(path))?;
        let mut rows = Vec::new();
        for (index, (name, width)) in header.datasets().into_iter().enumerate() {
            let stored = world.agree(read_rows(&file, &name, &shuffle, width).map_err(damaged))?;
            if checksums.get(index + 1) != Some(&checksum(&shuffle, &stored, width)) {
                return Err(damaged(format!("{name} fails its checksum")));
            }
            rows.push(shuffle.to_owned(stored, width));
        }
        Ok(Self { path: path.into(), header, rows })
    }

    /// Copies the columns of a dataset's rows from `first` on into a field, as many as that has lanes per batch.
    fn unpack(&self, dataset: usize, first: usize, field: &mut [Lane]) {
        let width = self.header.datasets()[dataset].1;
        let batches = (self.rows[dataset].len() / width).div_ceil(LANES);
        for (cell, row) in self.rows[dataset].chunks(width).enumerate() {
            let lanes = span(cell / LANES, field.len() / batches);
            field[lanes].iter_mut().zip(&row[first..]).for_each(|(lane, &value)| lane[cell % LANES] = value);
        }
    }

    /// The velocity and pressure of a flow, at the checkpoint's own degree.
    pub fn unknowns<const D: usize>(&self, index: usize, velocity: &mut [Vector<D>], pressure: &mut [Lane]) {
        self.unpack(index, 0, Vector::lanes_mut(velocity));
        self.unpack(index, D * self.header.element().velocity_len(), pressure);
    }

    /// The same of a scalar of the newest flow. Returns its level, if there is one of this name.
    pub fn scalar(&self, name: &str, values: &mut [Lane]) -> Option<f64> {
        let index = self.header.scalars.iter().position(|stored| stored == name)?;
        self.unpack(0, scalar_column(&self.header.element(), index), values);
        Some(self.header.level(0).scalar(index))
    }

    /// `flow` must be new, and of the checkpoint's degree and scalars.
    pub fn restore<const D: usize>(&self, index: usize, space: &Space, flow: &mut Flow<D>) {
        let element = &space.element;
        self.header.restore_outlets(index, space, flow);
        let parts = self.header.mean_forces.get(index).map_or(&[][..], Vec::as_slice);
        flow.lumped_mut()[..MEAN_PARTS].iter_mut().zip(parts).for_each(|(size, &part)| *size = part.into());
        for scalar in 0..self.header.scalars.len() {
            let (first, (state, _)) = (scalar_column(element, scalar), flow.scalar_mut(scalar));
            self.unpack(index, first, state.values);
            self.unpack(index, first + element.velocity_len(), cast_slice_mut(state.ledgers));
        }
        let flow = flow.parts();
        self.unknowns(index, flow.velocity, flow.pressure);
        self.unpack(index, scalar_column(element, 0) - element.moment_len(), flow.moments);
    }

    /// Changes what [`Self::restore`] gives; the file stays as it is.
    pub fn replace<const D: usize>(&mut self, index: usize, space: &Space, flow: &Flow<D>) {
        self.rows[index] = unbatch(space, |batch| row(space, flow, batch));
    }

    /// If it has that.
    pub fn restore_extra(&self, extra: Extra, field: &mut [Lane]) {
        if let Some(dataset) = self.header.datasets().iter().position(|(name, _)| name == Extra::NAMES[extra as usize])
        {
            self.unpack(dataset, 0, field);
        }
    }
}

fn row<const D: usize>(space: &Space, flow: &Flow<D>, batch: usize) -> Vec<Lane> {
    let (element, values) = (&space.element, span(batch, space.element.velocity_len()));
    let mut parts = vec![
        Vector::lanes(&flow.velocity()[values.clone()]),
        &flow.pressure()[span(batch, element.modes)],
        &flow.moments()[span(batch, element.moment_len())],
    ];
    for index in 0..space.scalars {
        parts.extend([&flow.scalar(index)[values.clone()], cast_slice(&flow.ledgers(index)[batch..=batch])]);
    }
    parts.concat()
}

fn path_of(folder: &Folder, step: u64) -> PathBuf {
    folder.path.join(format!("checkpoints/{step:010}.h5"))
}

fn list(results: &Path) -> Vec<PathBuf> {
    folder::files_in(&results.join("checkpoints"), "h5")
}

const DAMAGED: &str = "is damaged";

fn damaged(cause: impl std::fmt::Display) -> Error {
    Error::Input(format!("{DAMAGED} ({cause})"))
}

fn open(path: &Path) -> Result<hdf5::File> {
    hdf::open(path).map_err(|fault| match fault {
        Unopened::Refused(cause) => Error::Run(format!("cannot open the checkpoint {}: {cause}", path.display())),
        Unopened::Damaged(cause) => damaged(cause),
    })
}

fn read_header(world: World, path: &Path) -> Result<(Header, Vec<u64>)> {
    let (text, checksums): (Vec<u8>, Vec<u64>) = world.on_root(|| {
        let file = open(path)?;
        let version: i64 =
            file.attr("format_version").and_then(|attribute| attribute.read_scalar()).map_err(damaged)?;
        if !(1..=FORMAT_VERSION).contains(&version) {
            return Err(Error::Input(format!("has format version {version}, which needs a later stagflow")));
        }
        // A damaged size must not be trusted with an allocation.
        let bytes = std::fs::metadata(path).map_err(damaged)?.len() as usize;
        let open = |name: &str| {
            file.dataset(name).and_then(|set| if set.size() <= bytes { Ok(set) } else { Err("a size is wrong".into()) })
        };
        let lists = open("header").and_then(|header| Ok((header.read_raw()?, open("checksums")?.read_raw()?)));
        lists.map_err(damaged)
    })?;
    if checksums.first() != Some(&xxh3_64(&text)) {
        return Err(damaged("its header fails its checksum"));
    }
    Ok((serde_json::from_slice(&text).map_err(damaged)?, checksums))
}
