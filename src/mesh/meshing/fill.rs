//! Fills a closed STL surface with tetrahedra, and names the parts of their boundary.
//!
//! Gmsh meshes the surface anew between its creases, since a scan's triangles are far too small and a CAD program's far
//! too long. Each new face then joins the part of the nearest old one.

use super::msh;
use super::nearest::Facet;
use super::stl::Stl;
use super::{Gmsh, SAVING};
use crate::error::Result;
use crate::mesh::USUAL_ANGLE;
use crate::mesh::assemble::assemble;
use crate::mesh::formats::{self, MAX_FILE_BYTES};
use crate::mesh::point::{Point, angle, bounds, cross, difference, distance, dot, mix, norm, scaled, show, sum, unit};
use crate::mesh::sets::Sets;
use crate::text::read_bytes;
use rstar::RTree;
use std::collections::{BTreeMap, HashMap};
use std::path::Path;

/// Cells across a body's hydraulic diameter, and across a cap.
const ACROSS_BODY: f64 = 3.5;
const ACROSS_CAP: f64 = 2.5;
/// By how much cells grow with their distance from those.
const GROWTH: f64 = 0.3;
/// Smaller planes than so many are part of the wall.
const MOST_CAPS: usize = 100;
const MOST_FACES: f64 = 1e7;

/// Some of the surface's triangles.
struct Piece {
    triangles: Vec<usize>,
    area: f64,
    /// Of the box round it.
    centre: Point,
    radius: f64,
}

struct Surface {
    stl: Stl,
    /// The two triangles at each edge.
    joints: Vec<[usize; 2]>,
    /// Of each triangle, as long as its area. Those of a shell point to one side of it.
    normals: Vec<Point>,
}

pub fn fill(path: &Path, size: Option<f64>, say: &mut dyn FnMut(String)) -> Result<Vec<u8>> {
    let (gmsh, source) = (Gmsh::new(path)?, path.display().to_string());
    let bytes = formats::unpacked(&source, read_bytes(path, MAX_FILE_BYTES)?)?;
    let surface = Stl::parse(&bytes).and_then(Surface::new).map_err(|cause| gmsh.refuse(cause))?;
    let (shells, caps) = (surface.pieces(|_| true), surface.caps());
    let size = size.unwrap_or(surface.size_for(&shells[0]));
    let count = shells[0].area / (size * size);
    if count.is_nan() || count > MOST_FACES {
        return Err(gmsh.refuse(format!("cells of size {size:.2e} would be far too many; set a larger mesh.size")));
    }
    gmsh.write("surface.msh", surface.file(size))?;
    let script = gmsh.write("fill.geo", surface.script(&shells, &caps, size))?;
    let mesh = assemble(formats::parse(&source, gmsh.run(&["-3".as_ref(), script.as_ref()], 1, say)?)?)?;
    if mesh.dimension != 3 {
        return Err(gmsh.refuse("Gmsh could not fill it; the surface may cross itself"));
    }
    let (names, parts) = surface.parts(&caps);
    let facets = (0..parts.len()).map(|index| Facet { corners: surface.corners(index), part: parts[index] });
    let tree = RTree::bulk_load(facets.collect());
    let part = |side: usize| tree.nearest_neighbor(mesh.midpoint(side)).map_or(0, |facet| facet.part);
    Ok(msh::named(&mesh, &names, part).into_bytes())
}

impl Surface {
    fn new(mut stl: Stl) -> Result<Self, String> {
        let mut edges = BTreeMap::<[u32; 2], Vec<usize>>::new();
        for (index, &[a, b, c]) in stl.triangles.iter().enumerate() {
            [[a, b], [b, c], [c, a]]
                .iter()
                .for_each(|&[a, b]| edges.entry([a.min(b), a.max(b)]).or_default().push(index));
        }
        let mut faults = edges.iter().filter(|(_, around)| around.len() != 2);
        if let Some((&[from, to], around)) = faults.next() {
            let (place, count) =
                (show(mix(stl.nodes[from as usize], stl.nodes[to as usize], 0.5), 3), faults.count() + 1);
            return Err(format!(
                "the surface is not closed: {count} edges do not have two triangles, and the one at {place} has {}. Cap \
                 its openings, and mend its holes and overlaps",
                around.len()
            ));
        }
        let joints: Vec<[usize; 2]> = edges.into_values().map(|around| [around[0], around[1]]).collect();
        orient(&mut stl.triangles, &joints);
        let mut surface = Self { stl, joints, normals: Vec::new() };
        let normal = |[a, b, c]: [Point; 3]| scaled(cross(difference(b, a), difference(c, a)), 0.5);
        surface.normals = (0..surface.stl.triangles.len()).map(|index| normal(surface.corners(index))).collect();
        Ok(surface)
    }

    fn corners(&self, triangle: usize) -> [Point; 3] {
        self.stl.triangles[triangle].map(|node| self.stl.nodes[node as usize])
    }

    /// The sets of triangles that hang together by such joints, the largest first.
    fn pieces(&self, is_joined: impl Fn([usize; 2]) -> bool) -> Vec<Piece> {
        let mut sets = Sets::new(self.normals.len());
        self.joints.iter().filter(|&&joint| is_joined(joint)).for_each(|&[a, b]| sets.join(a, b));
        let (numbers, count) = sets.numbered();
        let mut members = vec![Vec::new(); count];
        numbers.into_iter().enumerate().for_each(|(triangle, number)| members[number].push(triangle));
        let piece = |triangles: Vec<usize>| {
            let [low, high] = bounds(triangles.iter().flat_map(|&triangle| self.corners(triangle)));
            let area = triangles.iter().map(|&triangle| norm(self.normals[triangle])).sum();
            Piece { triangles, area, centre: mix(low, high, 0.5), radius: 0.5 * distance(low, high) }
        };
        let mut pieces: Vec<Piece> = members.into_iter().map(piece).collect();
        // Single precision lets the order of the file decide between equal areas.
        pieces.sort_by(|a, b| (b.area as f32).total_cmp(&(a.area as f32)));
        pieces
    }

    /// The planes that have a crease all round.
    fn caps(&self) -> Vec<Piece> {
        let mut sheets = self.pieces(|[a, b]| angle(self.normals[a], self.normals[b]) < USUAL_ANGLE.to_radians());
        let largest = sheets[0].area;
        sheets.retain(|sheet| {
            let normal = unit(sheet.triangles.iter().fold([0.0; 3], |total, &index| sum(total, self.normals[index])));
            let height = |corner: Point| dot(difference(corner, self.corners(sheet.triangles[0])[0]), normal).abs();
            let mut corners = sheet.triangles.iter().flat_map(|&index| self.corners(index));
            // A lone facet is a flaw in a scan.
            sheet.triangles.len() > 1
                && sheet.area > 1e-5 * largest
                && corners.all(|corner| height(corner) < 0.01 * sheet.area.sqrt())
        });
        sheets.truncate(MOST_CAPS);
        sheets
    }

    /// The names, and the one of each triangle: its solid's if the file has several, and else its cap's or `wall`.
    fn parts(&self, caps: &[Piece]) -> (Vec<String>, Vec<usize>) {
        if self.stl.names.len() > 1 {
            let name = |(name, number): (&String, usize)| match name.replace('"', "'") {
                name if name.is_empty() => format!("solid{number}"),
                name => name,
            };
            return (self.stl.names.iter().zip(1..).map(name).collect(), self.stl.solids.clone());
        }
        let mut parts = vec![0; self.normals.len()];
        caps.iter().zip(1..).for_each(|(cap, part)| cap.triangles.iter().for_each(|&index| parts[index] = part));
        (["wall".into()].into_iter().chain((1..=caps.len()).map(|number| format!("cap{number}"))).collect(), parts)
    }

    /// Gmsh cuts the surface into patches along its edges, and a long one would stay. So all are halved down to `size`.
    fn file(&self, size: f64) -> String {
        let (mut nodes, mut middles, mut elements) = (self.stl.nodes.clone(), HashMap::new(), Vec::new());
        let mut pending: Vec<_> = self.stl.triangles.iter().copied().zip(&self.stl.solids).collect();
        while let Some(([a, b, c], solid)) = pending.pop() {
            let length = |&[from, to, _]: &[u32; 3]| distance(nodes[from as usize], nodes[to as usize]);
            let turns = [[a, b, c], [b, c, a], [c, a, b]].into_iter().filter(|turn| length(turn) > size);
            let Some([from, to, apex]) = turns.max_by(|a, b| length(a).total_cmp(&length(b))) else {
                elements.push((solid + 1, vec![a, b, c]));
                continue;
            };
            let middle = *middles.entry([from.min(to), from.max(to)]).or_insert_with(|| {
                nodes.push(mix(nodes[from as usize], nodes[to as usize], 0.5));
                nodes.len() as u32 - 1
            });
            pending.extend([([from, middle, apex], solid), ([middle, to, apex], solid)]);
        }
        msh::file(&[], &nodes, elements)
    }

    /// From the hydraulic diameter, `4 V / A`.
    fn size_for(&self, shell: &Piece) -> f64 {
        let flux = |&index: &usize| dot(difference(self.corners(index)[0], shell.centre), self.normals[index]);
        4.0 * (shell.triangles.iter().map(flux).sum::<f64>() / 3.0).abs() / shell.area / ACROSS_BODY
    }

    fn script(&self, shells: &[Piece], caps: &[Piece], largest: f64) -> String {
        let of_cap = |cap: &Piece| (4.0 * cap.area / std::f64::consts::PI).sqrt() / ACROSS_CAP;
        let mut script = format!(
            "Merge \"surface.msh\";\nClassifySurfaces{{{}, 1, 1, Pi}};\nCreateGeometry;\n\
             Surface Loop(1) = Surface{{:}}; Volume(1) = {{1}};\n\
             Mesh.CharacteristicLengthMax = {largest:e}; Mesh.CharacteristicLengthExtendFromBoundary = 0;\n{SAVING}",
            USUAL_ANGLE.to_radians()
        );
        let bodies = shells[1..].iter().take(MOST_CAPS).map(|shell| (shell, self.size_for(shell)));
        let features = bodies.chain(caps.iter().map(|cap| (cap, of_cap(cap)))).filter(|&(_, size)| size < largest);
        let mut count = 0;
        for (&Piece { centre: [x, y, z], radius, .. }, size) in features {
            count += 1;
            let away =
                format!("max(0, sqrt((x - ({x:.17}))^2 + (y - ({y:.17}))^2 + (z - ({z:.17}))^2) - {radius:.17})");
            script += &format!("Field[{count}] = MathEval; Field[{count}].F = \"{size:.17} + {GROWTH}*{away}\";\n");
        }
        if count > 0 {
            let last = count + 1;
            script +=
                &format!("Field[{last}] = Min; Field[{last}].FieldsList = {{1:{count}}}; Background Field = {last};\n");
        }
        script
    }
}

/// Turns triangles over until neighbours run along their common edge in opposite directions.
fn orient(triangles: &mut [[u32; 3]], joints: &[[usize; 2]]) {
    let mut neighbours = vec![Vec::new(); triangles.len()];
    joints.iter().flat_map(|&[a, b]| [(a, b), (b, a)]).for_each(|(own, other)| neighbours[own].push(other));
    let edges = |[a, b, c]: [u32; 3]| [[a, b], [b, c], [c, a]];
    let mut is_reached = vec![false; triangles.len()];
    for seed in 0..triangles.len() {
        let mut front = vec![[seed; 2]];
        while let Some([from, own]) = front.pop() {
            if std::mem::replace(&mut is_reached[own], true) {
                continue;
            }
            if from != own && edges(triangles[own]).iter().any(|edge| edges(triangles[from]).contains(edge)) {
                triangles[own].swap(0, 1);
            }
            front.extend(neighbours[own].iter().map(|&other| [own, other]));
        }
    }
}
