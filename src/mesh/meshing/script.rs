//! Keeps a `.geo` script from saving files and from ending Gmsh.
//!
//! One that would is run as an edited copy. That lies in a mirror of the script's folder, made of links, so that its
//! relative paths still lead to the same files.

use crate::text::to_utf8;
use std::io::Result;
use std::path::{Path, PathBuf};
use std::{fs, os::unix::fs::symlink};

/// Of scripts that include scripts.
const DEEPEST: usize = 8;
const MIRROR: &str = "mirror";

pub struct Script {
    /// The one to run.
    pub path: PathBuf,
    /// Whether it has a `Mesh` command, and a `SetOrder`.
    pub meshes: bool,
    pub sets_order: bool,
}

/// `path` is absolute.
pub fn tame(path: &Path, scratch: &Path) -> Result<Script> {
    tame_nested(path, &scratch.join(MIRROR), 0)
}

/// Gmsh's messages, with the user's own paths.
pub fn without_mirrors(printed: &str, scratch: &Path) -> String {
    printed.replace(&*scratch.join(MIRROR).to_string_lossy(), "")
}

fn tame_nested(path: &Path, mirror: &Path, depth: usize) -> Result<Script> {
    let given = fs::read(path)?;
    let mut text = to_utf8(given.clone());
    // Gmsh's comments end only at a line feed.
    if !text.contains(&b'\n') {
        text.iter_mut().filter(|byte| **byte == b'\r').for_each(|byte| *byte = b'\n');
    }
    let (mut script, mut is_copied) = (Script { path: path.into(), meshes: false, sets_order: false }, false);
    for [start, middle, end] in commands(&text).into_iter().rev() {
        match &text[start..middle] {
            b"Mesh" => script.meshes = true,
            b"SetOrder" => script.sets_order = true,
            b"Exit" => drop(text.splice(start..end, *b"Abort;")),
            b"Save" | b"Print" => {
                text[start..end].iter_mut().filter(|byte| **byte != b'\n').for_each(|byte| *byte = b' ')
            }
            b"Include" | b"Merge" if depth < DEEPEST => {
                let argument = String::from_utf8_lossy(&text[middle..end]);
                let name = argument.split('"').nth(1).filter(|name| name.ends_with(".geo"));
                let Some(Ok(included)) = name.map(|name| path.with_file_name(name).canonicalize()) else { continue };
                let inner = tame_nested(&included, mirror, depth + 1)?;
                (script.meshes, script.sets_order) =
                    (script.meshes || inner.meshes, script.sets_order || inner.sets_order);
                // From the mirror, the same name leads to the copy.
                is_copied |= inner.path != included;
            }
            _ => {}
        }
    }
    if is_copied || text != given {
        script.path = place_copy(path, mirror, &text)?;
    }
    Ok(script)
}

/// Mirrors every folder down to the script, whose own link gives way to `text`.
fn place_copy(path: &Path, mirror: &Path, text: &[u8]) -> Result<PathBuf> {
    let image = |path: &Path| mirror.join(path.strip_prefix("/").unwrap_or(path));
    for folder in path.ancestors().skip(1).collect::<Vec<_>>().into_iter().rev() {
        if image(folder).is_symlink() {
            fs::remove_file(image(folder))?;
        } else if image(folder).exists() {
            continue;
        }
        fs::create_dir(image(folder))?;
        // A folder above may be one that can be passed through, but not listed.
        for entry in fs::read_dir(folder).into_iter().flatten().flatten() {
            symlink(entry.path(), image(&entry.path()))?;
        }
    }
    if image(path).is_symlink() {
        fs::remove_file(image(path))?;
    }
    fs::write(image(path), text).map(|()| image(path))
}

/// Where each statement that starts with a word does so, where that word ends, and where the statement does. Those that
/// set an option, such as `Mesh.Format = 1;`, are left out.
fn commands(text: &[u8]) -> Vec<[usize; 3]> {
    let code = without_remarks(text);
    let is_letter = |byte: &u8| byte.is_ascii_alphanumeric() || b"_.".contains(byte);
    let after =
        |from: usize, skipped: &dyn Fn(&u8) -> bool| from + code[from..].iter().take_while(|b| skipped(b)).count();
    let mut commands = Vec::new();
    for start in (0..code.len()).filter(|&at| is_letter(&code[at]) && (at == 0 || !is_letter(&code[at - 1]))) {
        let (before, middle) = (code[..start].trim_ascii_end(), after(start, &is_letter));
        let mut openers = [";", ")", "}", "Else", "EndIf", "EndFor", "Return"].iter();
        let is_first = before.is_empty() || openers.any(|opener| before.ends_with(opener.as_bytes()));
        if is_first && !matches!(code.get(after(middle, &u8::is_ascii_whitespace)), Some(b'=' | b'.' | b'[')) {
            commands.push([start, middle, code.len().min(after(middle, &|&byte| byte != b';') + 1)]);
        }
    }
    commands
}

/// With blanks for the comments, and for what is inside strings.
fn without_remarks(text: &[u8]) -> Vec<u8> {
    let (mut code, mut at) = (text.to_vec(), 0);
    while at < text.len() {
        let (opening, closing, kept): (usize, &[u8], usize) = match text[at..] {
            [b'/', b'/', ..] => (2, b"\n", 0),
            [b'/', b'*', ..] => (2, b"*/", 0),
            [b'"' | b'\'', ..] => (1, &text[at..=at], 1),
            _ => {
                at += 1;
                continue;
            }
        };
        let inside = text[at + opening..].windows(closing.len()).position(|window| window == closing);
        let end = inside.map_or(text.len(), |length| at + opening + length + closing.len());
        code[at + kept..end].fill(b' ');
        at = end;
    }
    code
}
