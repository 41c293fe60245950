//! The `Elements_t` sections of an unstructured zone. Elements and nodes are numbered from 1 within the zone.

use super::tree::Node;
use crate::mesh::formats::DAMAGED;
use crate::mesh::formats::topology::quadratic;
use crate::mesh::shape::{Figure, Shape};
use crate::text::excerpt;

const MIXED: i64 = 20;

#[derive(Clone, Copy, PartialEq)]
pub enum Element {
    Point,
    Line {
        nodes: usize,
    },
    Standard(Shape),
    /// NGON_n.
    Polygon,
    /// NFACE_n: its items are polygons, with a sign for their orientation.
    Polyhedron,
}

pub struct Section<'a> {
    pub name: &'a str,
    /// The number of its first element.
    pub first: i64,
    pub elements: Vec<(Element, &'a [i64])>,
}

impl Element {
    fn from_type(number: i64) -> Result<Element, String> {
        let straight = |figure| Element::Standard(Shape::straight(figure));
        let curved = |figure, complete| Element::Standard(quadratic(figure, complete));
        Ok(match number {
            2 => Element::Point,
            3 | 4 => Element::Line { nodes: number as usize - 1 },
            5 => straight(Figure::Triangle),
            6 => curved(Figure::Triangle, true),
            7 => straight(Figure::Quadrilateral),
            8 | 9 => curved(Figure::Quadrilateral, number == 9),
            10 => straight(Figure::Tetrahedron),
            11 => curved(Figure::Tetrahedron, true),
            12 => straight(Figure::Pyramid),
            13 | 21 => curved(Figure::Pyramid, number == 13),
            14 => straight(Figure::Prism),
            15 | 16 => curved(Figure::Prism, number == 16),
            17 => straight(Figure::Hexahedron),
            18 | 19 => curved(Figure::Hexahedron, number == 19),
            22 => Element::Polygon,
            23 => Element::Polyhedron,
            _ => return Err(format!("element type {number} is not supported; use order 1 or 2, or Gmsh's format")),
        })
    }

    fn node_count(self) -> Option<usize> {
        match self {
            Element::Point => Some(1),
            Element::Line { nodes } => Some(nodes),
            Element::Standard(shape) => Some(shape.node_count()),
            Element::Polygon | Element::Polyhedron => None,
        }
    }
}

impl<'a> Section<'a> {
    pub fn read(node: &'a Node, version: f64) -> Result<Self, String> {
        Self::parse(node, version).map_err(|cause| format!("in the section `{}`: {cause}", excerpt(&node.name)))
    }

    fn parse(node: &'a Node, version: f64) -> Result<Self, String> {
        // Version 3.0 alone put PYRA_13 among the other pyramids, and earlier ones had no such type.
        let modern = |number: i64| match number {
            13 if (2.995..3.095).contains(&version) => 21,
            14..=21 if (2.995..3.095).contains(&version) => number - 1,
            _ if number > MIXED && version < 2.995 => 0,
            _ => number,
        };
        let array = |name| node.child(name).map_or(&[][..], Node::integers);
        let (&[kind, ..], &[first @ 1..=0xFFFF_FFFF, last @ 0..=0xFFFF_FFFF]) =
            (node.integers(), array("ElementRange"))
        else {
            return Err(format!("it has no type or no range; {DAMAGED}"));
        };
        let misfit = || format!("the connectivity does not fit elements {first} to {last}; {DAMAGED}");
        let (kind, mut rest, starts) = (modern(kind), array("ElementConnectivity"), array("ElementStartOffset"));
        let mut elements = Vec::new();
        for index in 0..(last + 1 - first).max(0) as usize {
            let mut next = || rest.split_off_first().copied().ok_or_else(misfit);
            let element = Element::from_type(if kind == MIXED { modern(next()?) } else { kind })?;
            // Before version 3.4, a polygon or polyhedron began with its length.
            let length = match (element.node_count(), starts.get(index..index + 2)) {
                (Some(length), _) => length,
                (None, Some(ends)) => ends[1].wrapping_sub(ends[0]) as usize,
                (None, None) => next()? as usize,
            };
            elements.push((element, rest.split_off(..length).ok_or_else(misfit)?));
        }
        if rest.is_empty() { Ok(Section { name: &node.name, first, elements }) } else { Err(misfit()) }
    }
}

/// The element with this number, among sections in ascending order.
pub fn find<'a>(sections: &[Section<'a>], number: i64) -> Result<(Element, &'a [i64]), String> {
    let section = sections[..sections.partition_point(|section| section.first <= number)].last();
    let element = section.and_then(|section| section.elements.get((number - section.first) as usize));
    element.copied().ok_or_else(|| format!("there is no element {number}; {DAMAGED}"))
}
