//! A list of points: the columns headed x, y and z, or the only ones.

use super::{Row, Sheet, check_widths, decimal_mark, headings, is_number};
use crate::text::excerpt;

const AXES: [&str; 3] = ["x", "y", "z"];

pub struct Points {
    pub points: Vec<[f64; 3]>,
    /// The headings of the other columns.
    pub unused: Vec<String>,
}

/// Points of the plane may have a z of zero.
pub fn read_points(bytes: Vec<u8>, dimension: usize) -> Result<Points, String> {
    let sheet = Sheet::parse(bytes)?;
    let find = |row: &Row, axis: &str| headings(row).position(|heading| heading.eq_ignore_ascii_case(axis));
    let header = sheet.rows.iter().position(|row| find(row, "x").is_some() && find(row, "y").is_some());
    let first = header.map_or(0, |header| header + 1);
    let data: Vec<&Row> = sheet.rows[first..].iter().filter(|row| !row.is_comment()).collect();
    let (columns, unused): (Vec<usize>, _) = match header.map(|header| &sheet.rows[header]) {
        Some(header) => {
            let columns: Vec<usize> = AXES.iter().filter_map(|axis| find(header, axis)).collect();
            if columns.len() < dimension {
                return Err(format!(":{}: the result is 3D, so the points need a column z", header.line));
            }
            check_widths(&sheet, first)?;
            let others = headings(header).enumerate().filter(|(at, name)| !columns.contains(at) && !name.is_empty());
            let unused = others.map(|(_, name)| excerpt(name)).collect();
            (columns, unused)
        }
        None => ((0..bare_width(&data, dimension)?).collect(), Vec::new()),
    };
    let decimal = decimal_mark(&sheet, &data, &columns).map_err(|(line, cell)| {
        format!(":{line}: `{cell}` may have a decimal mark or a thousands separator; save it with `,` between the cells and `.` in the numbers")
    })?;
    let read = |row: &&Row| {
        let mut point = [0.0; 3];
        for (coordinate, &column) in point.iter_mut().zip(&columns) {
            *coordinate = row.number(column, decimal)?;
        }
        if dimension == 2 && point[2] != 0.0 {
            return Err(format!(":{}: z is {}, but the result is 2D; remove that column", row.line, point[2]));
        }
        Ok(point)
    };
    Ok(Points { points: data.iter().map(read).collect::<Result<_, _>>()?, unused })
}

/// The number of columns of a file with no header, which may hold nothing but coordinates.
fn bare_width(data: &[&Row], dimension: usize) -> Result<usize, String> {
    let names = AXES[..dimension].join(",");
    let Some(first) = data.first() else { return Ok(dimension) };
    if !first.cells.iter().any(|cell| is_number(cell)) {
        let (line, found) = (first.line, excerpt(&first.cells.join(",")));
        return Err(format!(":{line}: the header is `{found}`; name the columns of the coordinates {names}"));
    }
    let width = first.cells.len().clamp(dimension, 3);
    match data.iter().find(|row| row.cells.len() != width) {
        Some(Row { line, cells }) => Err(format!(
            ":{line}: the result is {dimension}D, so each row is {names}, but this one has {} cells; with other \
             columns, add a header",
            cells.len()
        )),
        None => Ok(width),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::text::tests::mutated;

    #[test]
    fn every_way_of_saving_gives_the_same_points() {
        let forms = [
            "0.5,-2\n1,0.25",
            "0.5 -2 0\n# the wake\n1 0.25 0\n",
            "\u{feff}X;Y\r\n0,5;-2\r\n1;0,25\r\n;\r\n",
            "Taps\n\nname,y,x\n\"a, b\",-2,0.5\nc,0.25,1\n",
            "# x y z\n5e-1\t-2\t0\n1\t.25\t-0\n",
            ",x,y\n0,0.5,-2\n1,1,0.25\n",
        ];
        for form in forms {
            assert_eq!(read_points(form.into(), 2).unwrap().points, [[0.5, -2.0, 0.0], [1.0, 0.25, 0.0]], "{form}");
        }
        assert_eq!(read_points(forms[3].into(), 2).unwrap().unused, ["name"]);
        let random = &mut fastrand::Rng::with_seed(5);
        for form in forms.repeat(200) {
            let points = read_points(mutated(form.as_bytes(), random), 2).map_or(Vec::new(), |read| read.points);
            assert!(points.as_flattened().iter().all(|coordinate| coordinate.is_finite()));
        }
    }

    #[test]
    fn what_could_be_misread_is_refused_at_its_line() {
        for (text, dimension, expected) in [
            ("x,y\n1,2", 3, ":1: the result is 3D"),
            ("1,2,3\n1,2", 3, ":2: the result is 3D"),
            ("1,2,0\n1,2,3", 2, ":2: z is 3"),
            ("7,1,2,3", 3, ":1: the result is 3D"),
            ("x [mm],y [mm]\n1,2", 2, ":1: the header is `x [mm],y [mm]`"),
            ("x,y\n1,2\n3,nan", 2, ":3: `nan` in column 2"),
            ("x,y\n1,2\n,4", 2, ":3: column 1 is empty"),
            ("x,y\n0,5,0,2", 2, ":2: this row has 4 cells"),
            ("x;y\n1,250;2", 2, ":2: `1,250` may have"),
        ] {
            let found = read_points(text.into(), dimension).err().expect(text);
            assert!(found.starts_with(expected), "{found}");
        }
    }
}
