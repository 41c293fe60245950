//! Shaded pictures of the walls of a 3D result, from two opposite directions.

use super::axis::number;
use super::camera::Camera;
use super::canvas::{Anchor, Canvas, Font, INK, Pen};
use super::colour::{ColourScale, Palette};
use super::map::{Key, map};
use super::scene::{Scene, Sight, Surface};
use super::{AXES, Picture};
use crate::case::names::{FLUX, OSI, PRESSURE, SHEAR, TAWSS};
use crate::element::vertex;
use crate::error::Result;
use crate::mesh::{Lagrange, norm};
use crate::output::{SavedSnapshot, boundary_beside};
use std::path::Path;

/// The near walls are cut away if that reveals more than this share of the faces.
const REVEALED: f64 = 0.05;
/// The length of the arms that show the axes, in pixels.
const TRIAD: f64 = 26.0;

/// Of the latest snapshot; none if it has no boundary beside it.
pub fn pictures(results: &Path) -> Result<Vec<Picture>> {
    let Some((snapshot, time)) = SavedSnapshot::latest(results)? else { return Ok(Vec::new()) };
    let Some(path) = boundary_beside(results, &snapshot) else { return Ok(Vec::new()) };
    let walls = Walls::open(&path)?;
    let points = walls.read("Points")?;
    if !points.as_flattened().iter().all(|x| x.is_finite()) {
        return Err(walls.file.fault("its points are not all finite"));
    }
    let surface = Surface::new(Lagrange::new(2, walls.file.basis.degree), points);
    let (scenes, sight) = look_at(&surface);
    let place = if walls.are_whole_boundary { "the boundary" } else { "the walls" };
    let moment = format!("at t = {}{}", number(time, 6), if sight == Sight::CutAway { ", cut away" } else { "" });

    let mut pictures = Vec::new();
    let mut add = |name: &str, (title, symbol): (&str, &str), palette, (pixels, nodal): Values| {
        let scale = ColourScale::new(palette, &pixels.concat(), nodal.into_iter());
        for ((scene, values), (suffix, remark)) in scenes.iter().zip(pixels).zip([("", ""), (".back", ", from behind")])
        {
            let caption = format!("{title} on {place} {moment}{remark}");
            let (image, key) =
                (scene.paint(|pixel| scale.colour(values[pixel])), Key::Bar { scale: &scale, label: symbol });
            let mut canvas = map(&caption, (scene.window, scene.camera.labels()), &image, &key);
            draw_triad(&mut canvas, scene.camera);
            // No scalar or monitor can have a picture of this name.
            pictures.push(Picture { name: format!("walls.{name}{suffix}"), caption, png: canvas.to_png() });
        }
    };
    let scalar = |name: &str| Ok(values(&scenes, &walls.read(&format!("PointData/{name}"))?, |[value]| value));
    let shear = values(&scenes, &walls.read(&format!("PointData/{SHEAR}"))?, norm);
    add(SHEAR, ("Shear stress", "|τ|"), Palette::Magnitude, shear);
    add(PRESSURE, ("Pressure", "p"), Palette::Level, scalar(PRESSURE)?);
    for name in walls.file.scalars()?.iter().filter(|&name| name != SHEAR) {
        let title = name.strip_suffix(FLUX).filter(|base| walls.file.has(&format!("PointData/{base}")));
        let (title, palette) = match (name.as_str(), title) {
            (TAWSS, _) => ("Time-averaged shear stress".into(), Palette::Magnitude),
            (OSI, _) => ("Oscillatory shear index".into(), Palette::Magnitude),
            (_, Some(base)) => (format!("Flux of {base} into the fluid"), Palette::Level),
            (_, None) => (name.clone(), Palette::Level),
        };
        add(name, (&title, name), palette, scalar(name)?);
    }
    Ok(pictures)
}

/// The faces of a boundary file that are walls, or all if none is.
struct Walls {
    file: SavedSnapshot,
    is_wall: Vec<f64>,
    are_whole_boundary: bool,
}

impl Walls {
    fn open(path: &Path) -> Result<Self> {
        let file = SavedSnapshot::open(path)?;
        let is_wall = file.in_cells("CellData/wall", 0..file.cells)?;
        Ok(Self { are_whole_boundary: !is_wall.contains(&1.0), file, is_wall })
    }

    fn read<const N: usize>(&self, name: &str) -> Result<Vec<[f64; N]>> {
        let all = self.file.at_nodes(name, 0..self.file.cells)?;
        let faces = all.chunks(self.file.basis.nodes().len()).zip(&self.is_wall);
        Ok(faces
            .filter(|&(_, &flag)| flag == 1.0 || self.are_whole_boundary)
            .flat_map(|(nodes, _)| nodes)
            .copied()
            .collect())
    }
}

/// From the front and from behind.
pub(super) fn look_at(surface: &Surface) -> ([Scene<'_>; 2], Sight) {
    let camera = Camera::facing(&surface.points);
    let from_both = |sight| [camera, camera.behind()].map(|camera| Scene::new(surface, camera, sight));
    let shown = |scenes: &[Scene; 2]| {
        let mut is_shown = vec![false; surface.faces()];
        scenes.iter().flat_map(Scene::faces).for_each(|face| is_shown[face] = true);
        is_shown
    };
    let [whole, cut] = [Sight::Whole, Sight::CutAway].map(from_both);
    let revealed = shown(&cut).into_iter().zip(shown(&whole)).filter(|&(after, before)| after && !before).count();
    if revealed as f64 > REVEALED * surface.faces() as f64 { (cut, Sight::CutAway) } else { (whole, Sight::Whole) }
}

/// At the pixels of each scene, and at the nodes.
type Values = ([Vec<f64>; 2], Vec<f64>);

fn values<const N: usize>(scenes: &[Scene; 2], nodal: &[[f64; N]], measure: impl Fn([f64; N]) -> f64) -> Values {
    let pixels = scenes.each_ref().map(|scene| scene.sample(nodal).map(&measure).collect());
    (pixels, nodal.iter().copied().map(measure).collect())
}

/// In the bottom left corner, which the axes leave free.
fn draw_triad(canvas: &mut Canvas, camera: Camera) {
    let origin = [1.4 * TRIAD, canvas.height() - 1.5 * TRIAD];
    for (axis, label) in AXES.into_iter().enumerate() {
        let [right, up, _] = camera.see(vertex(axis + 1));
        let at = |length: f64| [origin[0] + length * right, origin[1] - length * up];
        canvas.line([origin, at(TRIAD - 4.0)], Pen::solid(INK, 1.5));
        canvas.text(label, at(TRIAD - 4.0 + 9.0 / right.hypot(up).max(0.1)), Anchor::Centre, Font::NOTE);
    }
}
