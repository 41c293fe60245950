//! Finds a table's two columns of numbers in a sheet, below any title and header.
//!
//! A message follows the file's name, and starts with the line where there is one.

use crate::sheet::{Row, Sheet, check_widths, decimal_mark, headings, is_number};
use crate::text::{excerpt, suggestion};

pub enum Column {
    Index(usize),
    Heading(String),
}

/// What the case says about the file.
#[derive(Default)]
pub struct Layout {
    pub columns: Option<[Column; 2]>,
    pub decimal: Option<char>,
}

impl Layout {
    /// At least two arguments with their values, by increasing argument.
    pub fn read(&self, bytes: Vec<u8>) -> Result<Vec<[f64; 2]>, String> {
        let sheet = Sheet::parse(bytes)?;
        let (columns, body) = self.locate(&sheet)?;
        let is_data = |row: &&Row| !row.is_comment() && columns.iter().any(|&column| !row.cell(column).is_empty());
        let data: Vec<&Row> = body.iter().filter(is_data).collect();
        let decimal = self.decimal_mark(&sheet, &data, columns)?;
        let mut rows = Vec::with_capacity(data.len());
        for row in &data {
            let [x, y] = columns.map(|column| row.number(column, decimal));
            rows.push([x?, y?]);
        }
        if rows.len() < 2 {
            return Err(": a table needs at least two rows of two numbers".into());
        }
        if let Some(index) = misplaced(&rows) {
            let follows = index > 0 && sense(&rows) * (rows[index][0] - rows[index - 1][0]) <= 0.0;
            let (word, other) = if follows { ("follows", index - 1) } else { ("comes before", index + 1) };
            let header = if index == 0 { "; if this row only holds counts, start it with `# `" } else { "" };
            return Err(format!(
                ":{}: {} {word} {} in column {}; sort the rows by that column, and give each value of it once{header}",
                data[index].line,
                rows[index][0],
                rows[other][0],
                columns[0] + 1
            ));
        }
        if sense(&rows) < 0.0 {
            rows.reverse();
        }
        Ok(rows)
    }

    /// The indices of the two columns, and the rows from the first number on.
    fn locate<'a>(&self, sheet: &'a Sheet) -> Result<([usize; 2], &'a [Row]), String> {
        let rows = &sheet.rows[..];
        // A sheet need not start in its first column.
        let margin = rows.iter().filter(|row| row.cells.iter().any(|cell| is_number(cell)));
        let margin = margin.filter_map(|row| row.cells.iter().position(|cell| !cell.is_empty())).min().unwrap_or(0);
        let leftmost = [Column::Index(margin), Column::Index(margin + 1)];
        let wanted = self.columns.as_ref().unwrap_or(&leftmost);
        let (columns, start) = if let [Column::Index(first), Column::Index(second)] = *wanted {
            ([first, second], 0)
        } else {
            let in_header = |(index, row)| Some(([wanted[0].find(row)?, wanted[1].find(row)?], index + 1));
            rows.iter().enumerate().find_map(in_header).ok_or_else(|| no_such_heading(sheet, wanted))?
        };
        let first = (start..rows.len()).find(|&index| is_number(rows[index].cell(columns[0]))).ok_or_else(|| {
            let last =
                rows.last().map_or(String::new(), |row| format!(", which ends in `{}`", excerpt(row.cell(columns[0]))));
            format!(
                ": there are no numbers in column {}{last}; give plain numbers, or choose others with `columns`",
                columns[0] + 1
            )
        })?;
        if let Some(above) = rows[..first].last() {
            if first > start && is_number(above.cell(columns[1])) && !above.is_comment() {
                return Err(above.not_a_number(columns[0], '.') + "; if this is not data, put a header below it");
            }
            if self.columns.is_none() && above.cell(columns[0]).is_empty() && !above.cell(columns[1]).is_empty() {
                return Err(format!(
                    ":{}: the first column has no heading, so it may only count the rows; choose two with `columns`",
                    above.line
                ));
            }
        }
        check_widths(sheet, first)?;
        Ok((columns, &rows[first..]))
    }

    fn decimal_mark(&self, sheet: &Sheet, data: &[&Row], columns: [usize; 2]) -> Result<char, String> {
        self.decimal.map_or_else(|| decimal_mark(sheet, data, &columns), Ok).map_err(|(line, cell)| {
            format!(
                ":{line}: `{cell}` may have a decimal mark or a thousands separator; set `decimal` to \",\" or \".\", \
                 and save it without thousands separators"
            )
        })
    }
}

impl Column {
    fn find(&self, header: &Row) -> Option<usize> {
        let name = match self {
            Self::Index(index) => return Some(*index),
            Self::Heading(name) => name.trim(),
        };
        let headings = || headings(header);
        headings()
            .position(|heading| heading == name)
            .or_else(|| headings().position(|heading| heading.to_lowercase() == name.to_lowercase()))
    }
}

/// 1 if the arguments mostly rise, and -1 if they mostly fall.
fn sense(rows: &[[f64; 2]]) -> f64 {
    let steps = rows.windows(2).map(|pair| pair[1][0] - pair[0][0]).filter(|&step| step != 0.0);
    let votes: f64 = steps.map(f64::signum).sum();
    if votes == 0.0 { rows[rows.len() - 1][0] - rows[0][0] } else { votes }.signum()
}

/// The first row that is out of order. Of two neighbours, it is the earlier if leaving out the later would not help.
fn misplaced(rows: &[[f64; 2]]) -> Option<usize> {
    let sense = sense(rows);
    let is_ordered = |first: usize, second: usize| sense * (rows[second][0] - rows[first][0]) > 0.0;
    let later = (1..rows.len()).find(|&index| !is_ordered(index - 1, index))?;
    let is_the_earlier =
        later + 1 < rows.len() && !is_ordered(later - 1, later + 1) && (later == 1 || is_ordered(later - 2, later));
    Some(later - usize::from(is_the_earlier))
}

fn no_such_heading(sheet: &Sheet, wanted: &[Column; 2]) -> String {
    let above = sheet.rows.iter().take_while(|row| !row.cells.iter().all(|cell| is_number(cell)));
    let known: Vec<&str> = above.flat_map(headings).take(30).collect();
    let names =
        wanted.iter().filter_map(|column| if let Column::Heading(name) = column { Some(name.as_str()) } else { None });
    let (hints, names): (String, Vec<_>) = names
        .map(|name| {
            (
                if known.contains(&name) { String::new() } else { suggestion(name, known.iter().copied()) },
                format!("`{}`", excerpt(name)),
            )
        })
        .unzip();
    let encoding = if sheet.is_legacy {
        ". The file is not UTF-8, so accents may be misread: number the columns instead"
    } else {
        ""
    };
    format!(
        ": no row has the heading {}; {hints}Its headings: {}{encoding}",
        names.join(" with "),
        excerpt(&known.join(", "))
    )
}
