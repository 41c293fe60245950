//! `stagflow new`: the cases of the `cases` folder, carried inside the program.

use crate::case::json_schema;
use crate::error::{Error, Result};
use crate::text::suggestion;
use include_dir::{Dir, File, include_dir};
use std::fs;
use std::path::Path;

const SCHEMA: &str = "stagflow.schema.json";

static CASES: Dir = include_dir!("$CARGO_MANIFEST_DIR/cases");

/// Each case's name and text, by name.
fn cases() -> Vec<(&'static str, &'static str)> {
    let named = |file: &'static File| Some((file.path().to_str()?.strip_suffix(".toml")?, file.contents_utf8()?));
    let mut cases: Vec<_> = CASES.files().filter_map(named).collect();
    cases.sort_unstable();
    cases
}

/// A case's first line is a comment that says what it is.
fn listing() -> String {
    let line = |(name, text): (&str, &str)| {
        format!("  {name:<24}{}\n", text.lines().next().unwrap_or_default().trim_start_matches("# "))
    };
    cases().into_iter().map(line).collect()
}

/// Writes a case with its tables, its mesh, the mesh's Gmsh source if it has one, and the schema for editors.
/// Returns what to tell the user.
pub fn write_case(name: Option<&str>, folder: Option<&Path>) -> Result<String> {
    let Some(name) = name else { return Ok(format!("The bundled cases:\n{}", listing())) };
    let Some((name, text)) = cases().into_iter().find(|(known, _)| name.trim_end_matches(".toml") == *known) else {
        let nearest = suggestion(name, cases().into_iter().map(|(name, _)| name));
        return Err(Error::Input(format!(
            "there is no bundled case `{name}`; {nearest}the cases are:\n{}",
            listing().trim_end()
        )));
    };
    let table: toml::Table = text.parse().expect("bundled cases are valid");
    let mesh = table["mesh"].get("file").and_then(toml::Value::as_str);
    // `meshes/cylinder_518.msh` is made from `meshes/cylinder.geo`.
    let source = mesh.map(|mesh| {
        format!(
            "{}.geo",
            mesh.trim_end_matches(".msh").trim_end_matches(|c: char| c.is_ascii_digit()).trim_end_matches('_')
        )
    });
    let tables = table.get("tables").and_then(toml::Value::as_table).into_iter().flat_map(toml::Table::values);
    let (folder, case) = (folder.unwrap_or(Path::new("")), format!("{name}.toml"));
    let files: Vec<&'static File> = [Some(case.as_str()), mesh, source.as_deref()]
        .into_iter()
        .flatten()
        .chain(tables.filter_map(|table| table.get("file")?.as_str()))
        .filter_map(|path| CASES.get_file(path))
        .collect();
    let pointed = format!("#:schema {SCHEMA}\n\n{text}");
    let contents =
        |file: &'static File| if file.path() == Path::new(&case) { pointed.as_bytes() } else { file.contents() };
    let is_other = |file: &'static File, there: &[u8]| there != file.contents() && there != contents(file);
    if let Some(file) =
        files.iter().find(|file| fs::read(folder.join(file.path())).is_ok_and(|there| is_other(file, &there)))
    {
        return Err(Error::Input(format!(
            "{} already exists: move it away, or name another folder",
            folder.join(file.path()).display()
        )));
    }
    let mut report = String::new();
    let schema = format!("{:#}\n", json_schema());
    let all = files.iter().map(|file| (file.path(), contents(file))).chain([(Path::new(SCHEMA), schema.as_bytes())]);
    for (name, bytes) in all {
        let path = folder.join(name);
        let written = path.parent().map_or(Ok(()), fs::create_dir_all).and_then(|()| fs::write(&path, bytes));
        written.map_err(|error| Error::Input(format!("cannot write {}: {error}", path.display())))?;
        report += &format!("wrote {}\n", path.display());
    }
    Ok(format!("{report}run it with: stagflow run {}", folder.join(&case).display()))
}
