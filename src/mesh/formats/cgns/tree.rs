//! The tree of labelled arrays that a CGNS file is, in either container.

use serde::{Deserialize, Serialize};

/// Deeper than the periodicity of a connection, which is the deepest that is used.
pub const MAX_DEPTH: usize = 6;

#[derive(Default, Serialize, Deserialize)]
pub enum Data {
    #[default]
    None,
    Text(String),
    Integers(Vec<i64>),
    Reals(Vec<f64>),
    /// The node stands for another, perhaps in another file.
    Link,
}

#[derive(Default, Serialize, Deserialize)]
pub struct Node {
    pub name: String,
    pub label: String,
    pub data: Data,
    /// By name.
    pub children: Vec<Node>,
}

/// Whether what is in and under a node with this label is worth reading: solutions are not.
pub fn is_needed(label: &str) -> bool {
    const NEEDED: &str = "CGNSLibraryVersion_t CGNSBase_t Zone_t ZoneType_t GridCoordinates_t DataArray_t Rind_t \
        Elements_t IndexRange_t IndexArray_t ZoneBC_t BC_t GridLocation_t FamilyName_t ZoneGridConnectivity_t \
        GridConnectivity_t GridConnectivity1to1_t GridConnectivityType_t GridConnectivityProperty_t";
    NEEDED.split(' ').any(|needed| needed == label)
}

/// Names are padded with blanks or zeros.
pub fn text(bytes: &[u8]) -> String {
    String::from_utf8_lossy(bytes.split(|&byte| byte == 0).next().unwrap_or_default()).trim().into()
}

impl Node {
    pub fn labelled<'a>(&'a self, label: &'a str) -> impl Iterator<Item = &'a Node> {
        self.children.iter().filter(move |child| child.label == label)
    }

    /// The grandchildren under all children of one label.
    pub fn under<'a>(&'a self, label: &'a str) -> impl Iterator<Item = &'a Node> {
        self.labelled(label).flat_map(|child| &child.children)
    }

    pub fn child(&self, name: &str) -> Option<&Node> {
        self.children.iter().find(|child| child.name == name)
    }

    /// Empty if it holds something else.
    pub fn integers(&self) -> &[i64] {
        if let Data::Integers(integers) = &self.data { integers } else { &[] }
    }

    pub fn reals(&self) -> &[f64] {
        if let Data::Reals(reals) = &self.data { reals } else { &[] }
    }

    pub fn text(&self) -> &str {
        if let Data::Text(text) = &self.data { text } else { "" }
    }

    /// The text of the first child with this label.
    pub fn text_of<'a>(&'a self, label: &'a str) -> Option<&'a str> {
        self.labelled(label).next().map(Node::text).filter(|text| !text.is_empty())
    }

    /// The name of a link in this tree.
    pub fn any_link(&self) -> Option<&str> {
        if matches!(self.data, Data::Link) { Some(&self.name) } else { self.children.iter().find_map(Node::any_link) }
    }
}
