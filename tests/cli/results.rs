//! Reads a result folder, and compares figures.

use serde_json::Value;
use std::fs;
use std::path::PathBuf;
use std::rc::Rc;
use tempfile::TempDir;

pub struct Results {
    pub folder: PathBuf,
    pub _scratch: Vec<Rc<TempDir>>,
}

impl Results {
    fn json(&self, name: &str) -> Value {
        serde_json::from_slice(&fs::read(self.folder.join(name)).unwrap()).unwrap()
    }

    pub fn summary(&self) -> Value {
        self.json("summary.json")
    }

    /// A figure of the summary, such as `errors.velocity_l2`.
    #[track_caller]
    pub fn number(&self, key: &str) -> f64 {
        let summary = self.summary();
        key.split('.').fold(&summary, |value, part| &value[part]).as_f64().unwrap_or_else(|| panic!("no {key}"))
    }

    pub fn velocity_error(&self) -> f64 {
        self.number("errors.velocity_l2")
    }

    /// Empty cells are NaN.
    pub fn column(&self, file: &str, name: &str) -> Vec<f64> {
        let text = fs::read_to_string(self.folder.join(file)).unwrap();
        let mut rows = text.lines().map(|line| line.split(','));
        let index = rows.next().unwrap().position(|header| header == name).unwrap();
        rows.map(|mut row| row.nth(index).unwrap().parse().unwrap_or(f64::NAN)).collect()
    }

    /// Of a column's last row.
    #[track_caller]
    pub fn last(&self, file: &str, name: &str) -> f64 {
        self.column(file, name).pop().unwrap()
    }

    /// The files of `solution` or `boundary`, with their times.
    pub fn series(&self, kind: &str) -> Vec<(PathBuf, f64)> {
        let entry = |file: &Value| (self.folder.join(file["name"].as_str().unwrap()), file["time"].as_f64().unwrap());
        self.json(&format!("{kind}.hdf.series"))["files"].as_array().unwrap().iter().map(entry).collect()
    }

    pub fn snapshot_times(&self) -> Vec<f64> {
        self.series("solution").into_iter().map(|(_, time)| time).collect()
    }

    /// A group of the last file of a series, or with "" its root.
    pub fn group(&self, kind: &str, name: &str) -> hdf5::Group {
        hdf5::File::open(self.series(kind).pop().unwrap().0).unwrap().group(&format!("VTKHDF/{name}")).unwrap()
    }

    /// A dataset of the last snapshot, such as `Points` or `PointData/velocity`.
    pub fn dataset(&self, name: &str) -> Vec<f64> {
        self.group("solution", "").dataset(name).unwrap().read_raw().unwrap()
    }

    /// The same of its boundary.
    pub fn on_boundary(&self, name: &str) -> Vec<f64> {
        self.group("boundary", "").dataset(name).unwrap().read_raw().unwrap()
    }

    /// Oldest first.
    pub fn checkpoints(&self) -> Vec<PathBuf> {
        let entries = fs::read_dir(self.folder.join("checkpoints")).into_iter().flatten();
        let mut paths: Vec<_> = entries.map(|entry| entry.unwrap().path()).collect();
        paths.retain(|path| path.extension().unwrap() == "h5");
        paths.sort();
        paths
    }

    /// The solvers' tolerance of 1e-10 adds up over the steps, and is divided by the step in the pressure.
    #[track_caller]
    pub fn assert_same_flow(&self, other: &Self, what: &str) {
        for (name, tolerance) in [("Points", 1e-13), ("PointData/velocity", 1e-8), ("PointData/pressure", 1e-6)] {
            assert_close(&self.dataset(name), &other.dataset(name), tolerance, &format!("{what}: {name}"));
        }
    }
}

#[track_caller]
pub fn assert_close(values: &[f64], expected: &[f64], tolerance: f64, what: &str) {
    assert!(!values.is_empty() && values.len() == expected.len(), "{what}: {} for {}", values.len(), expected.len());
    let differences = values.iter().zip(expected).map(|(value, expected)| (value - expected).abs());
    let worst = differences.max_by(f64::total_cmp).unwrap();
    assert!(worst <= tolerance, "{what}: off by {worst:e}");
}

#[track_caller]
pub fn assert_within_percent(value: f64, expected: f64, percent: f64) {
    assert!(100.0 * (value / expected - 1.0).abs() <= percent, "{value} is not within {percent}% of {expected}");
}

/// Observed orders scatter about the true one; this much below it is still that order.
#[track_caller]
pub fn assert_order([coarse, fine]: [f64; 2], refinement: f64, order: usize, what: &str) {
    let observed = (coarse / fine).ln() / refinement.ln();
    assert!(observed > order as f64 - 0.2, "{what}: order {observed:.2} for {order} ({coarse:e}, {fine:e})");
}

pub fn largest(values: &[f64]) -> f64 {
    values.iter().copied().max_by(f64::total_cmp).unwrap()
}

pub fn smallest(values: &[f64]) -> f64 {
    values.iter().copied().min_by(f64::total_cmp).unwrap()
}
