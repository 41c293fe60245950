//! The cells of a text file as a spreadsheet or a data logger saves it.
//!
//! A message follows the file's name, and starts with the line where there is one.

mod number;
mod points;

pub use number::is_number;
pub use points::{Points, read_points};

use crate::text::{excerpt, to_utf8};

/// The earlier wins a tie: a comma may also be a decimal mark. A space stands for any run of blanks.
const SEPARATORS: [char; 5] = ['\t', ';', '|', ' ', ','];
/// How many rows the separator is judged by.
const SAMPLE: usize = 1000;

pub struct Row {
    pub line: usize,
    /// Trimmed, and without the empty ones at the end.
    pub cells: Vec<String>,
}

impl Row {
    /// The space tells it from a spreadsheet's `#N/A`.
    pub fn is_comment(&self) -> bool {
        self.cell(0).starts_with("# ")
    }

    pub fn cell(&self, index: usize) -> &str {
        self.cells.get(index).map_or("", String::as_str)
    }

    pub fn number(&self, column: usize, decimal: char) -> Result<f64, String> {
        number::parse(self.cell(column), decimal).ok_or_else(|| self.not_a_number(column, decimal))
    }

    pub fn not_a_number(&self, column: usize, decimal: char) -> String {
        let (line, number) = (self.line, column + 1);
        match self.cell(column) {
            "" => format!(":{line}: column {number} is empty; fill it in or remove the row"),
            cell => format!(
                ":{line}: `{}` in column {number} is not a number; write it like -1234{decimal}5, with no unit or \
                 thousands separator, or remove the row",
                excerpt(cell)
            ),
        }
    }
}

pub struct Sheet {
    /// Those that are not empty.
    pub rows: Vec<Row>,
    pub separator: char,
    /// The file is in some code page. Numbers are the same in all, but accents may be misread.
    pub is_legacy: bool,
}

impl Sheet {
    pub fn parse(bytes: Vec<u8>) -> Result<Self, String> {
        if matches!(bytes[..], [b'P', b'K', 3, 4, ..] | [0xD0, 0xCF, 0x11, 0xE0, ..] | [0x1F, 0x8B, ..]) {
            return Err(": this is a workbook or an archive; save the sheet as CSV".into());
        }
        let (text, is_legacy) = match String::from_utf8(to_utf8(bytes)) {
            Ok(text) => (text, false),
            Err(error) => (error.as_bytes().iter().map(|&byte| char::from(byte)).collect(), true),
        };
        let text = text.replace("\r\n", "\n").replace('\r', "\n");
        let score = |&separator: &char| {
            let has_two_numbers = |row: &Row| row.cells.iter().filter(|cell| is_number(cell)).count() > 1;
            rows(&text, separator).take(SAMPLE).filter(has_two_numbers).count()
        };
        let separator = SEPARATORS.into_iter().rev().max_by_key(score).unwrap_or(',');
        // With no numbers to go by, the commonest one gives the most helpful message.
        let commonest = || [',', ';', '\t'].into_iter().max_by_key(|&separator| text.matches(separator).count());
        let separator = Some(separator).filter(|found| score(found) > 0).or_else(commonest).unwrap_or(',');
        Ok(Self { rows: rows(&text, separator).collect(), separator, is_legacy })
    }
}

/// Scripts write a header as a comment.
pub fn headings(row: &Row) -> impl Iterator<Item = &str> {
    row.cells.iter().map(|cell| cell.trim_start_matches('#').trim_start())
}

/// Decimal commas between commas give a row more cells than the rest, or than the header.
pub fn check_widths(sheet: &Sheet, first: usize) -> Result<(), String> {
    let Some(width) = sheet.rows[first.saturating_sub(1)..].iter().map(|row| row.cells.len()).find(|&width| width > 1)
    else {
        return Ok(());
    };
    let is_split = |row: &&Row| row.cells.len() > width && row.cells[width..].iter().any(|cell| is_number(cell));
    match sheet.rows[first..].iter().find(is_split).filter(|_| sheet.separator == ',') {
        Some(row) => Err(format!(
            ":{}: this row has {} cells, and those above it {width}; write numbers without commas, or separate \
             the cells with `;`",
            row.line,
            row.cells.len()
        )),
        None => Ok(()),
    }
}

/// That of these columns, or else the line and the cell that leave it in doubt.
pub fn decimal_mark<'a>(sheet: &Sheet, data: &[&'a Row], columns: &[usize]) -> Result<char, (usize, &'a str)> {
    let cells = || data.iter().flat_map(|&row| columns.iter().map(move |&column| (row.line, row.cell(column))));
    if let Some(mark) = number::decimal_mark(cells().map(|(_, cell)| cell)) {
        return Ok(mark);
    }
    // Semicolons come from the countries that write a thousand as 1.000.
    let is_doubtful =
        |cell: &str| is_number(cell) && (cell.contains(',') || (cell.contains('.') && sheet.separator == ';'));
    cells().find(|(_, cell)| is_doubtful(cell)).map_or(Ok('.'), Err)
}

fn rows(mut text: &str, separator: char) -> impl Iterator<Item = Row> {
    let mut line = 1;
    let all = std::iter::from_fn(move || {
        let (cells, length) = (!text.is_empty()).then(|| first_row(text, separator))?;
        let row = Row { line, cells };
        line += text[..length].matches('\n').count();
        text = &text[length..];
        Some(row)
    });
    all.filter(|row| !row.cells.is_empty())
}

/// The cells of the first row, and its length in bytes.
fn first_row(text: &str, separator: char) -> (Vec<String>, usize) {
    let is_blank = |c: char| c.is_whitespace() || c.is_control() || matches!(c, '\u{feff}' | '\u{200b}');
    let ends_cell = |c: char| c == '\n' || c == separator || (separator == ' ' && c == '\t');
    let (mut cells, mut rest) = (Vec::<String>::new(), text);
    loop {
        let (quoted, after) = unquote(rest.trim_start_matches(' ')).unwrap_or((String::new(), rest));
        let (plain, after) = after.split_at(after.find(ends_cell).unwrap_or(after.len()));
        let cell = (quoted + plain).trim_matches(is_blank).to_owned();
        match &mut cells[..] {
            _ if separator == ' ' && cell.is_empty() => {}
            // The mark of a comment is not a column.
            [mark] if separator == ' ' && mark == "#" => *mark = format!("# {cell}"),
            _ => cells.push(cell),
        }
        rest = after.get(1..).unwrap_or("");
        if after.is_empty() || after.starts_with('\n') {
            break;
        }
    }
    cells.truncate(cells.iter().rposition(|cell| !cell.is_empty()).map_or(0, |last| last + 1));
    (cells, text.len() - rest.len())
}

/// The text between the quotes that `text` starts with, in which `""` is a quote, and what follows them.
fn unquote(text: &str) -> Option<(String, &str)> {
    let (mut inside, mut rest) = (String::new(), text.strip_prefix('"')?);
    loop {
        let (piece, after) = rest.split_once('"')?;
        inside += piece;
        match after.strip_prefix('"') {
            Some(more) => (inside, rest) = (inside + "\"", more),
            None => return Some((inside, after)),
        }
    }
}
