//! Splits a formula into numbers, names and symbols.

const MAX_BYTES: usize = 65_536;

/// Each spelling with the symbol it stands for; longer spellings come before their prefixes.
#[rustfmt::skip]
const SYMBOLS: [(&str, &str); 21] = [
    ("**", "^"), ("<=", "<="), (">=", ">="), ("==", "=="), ("!=", "!="), ("&&", "&&"), ("||", "||"),
    ("+", "+"), ("-", "-"), ("*", "*"), ("/", "/"), ("^", "^"), ("<", "<"), (">", ">"), ("!", "!"),
    ("(", "("), (")", ")"), (",", ","), ("\u{2212}", "-"), ("\u{d7}", "*"), ("\u{b7}", "*"),
];

#[derive(Clone, Copy, PartialEq)]
pub enum Kind<'a> {
    Number(f64),
    Name(&'a str),
    Symbol(&'static str),
    End,
}

#[derive(Clone, Copy)]
pub struct Token<'a> {
    pub kind: Kind<'a>,
    /// The formula from this token on, for messages.
    pub rest: &'a str,
}

/// The tokens of `text`; the last is `End`.
pub fn split(text: &str) -> Result<Vec<Token<'_>>, String> {
    if text.len() > MAX_BYTES {
        return Err(format!("the formula is longer than the limit of {MAX_BYTES} bytes"));
    }
    let mut tokens = Vec::new();
    let mut rest = text.trim_start();
    while let Some(first) = rest.chars().next() {
        let (kind, length) = if first.is_ascii_digit() || first == '.' {
            number(rest)?
        } else if first.is_alphabetic() || first == '_' {
            word(rest)
        } else if let Some((spelling, symbol)) = SYMBOLS.iter().find(|entry| rest.starts_with(entry.0)) {
            (Kind::Symbol(symbol), spelling.len())
        } else {
            let hint = match first {
                '=' => "; compare with `==`",
                '&' | '|' => "; write `&&`, `||` or `abs(...)`",
                '[' | ']' | '{' | '}' => "; use round brackets",
                '%' => "; write `mod(a, b)`",
                '?' => "; write `if(condition, a, b)`",
                '²' | '³' => "; write powers with `^`",
                _ => "",
            };
            return Err(format!("unexpected character {first:?}{hint}"));
        };
        tokens.push(Token { kind, rest });
        rest = rest[length..].trim_start();
    }
    tokens.push(Token { kind: Kind::End, rest });
    Ok(tokens)
}

fn word(text: &str) -> (Kind<'_>, usize) {
    let in_name = |c: char| c.is_alphabetic() || c.is_ascii_digit() || c == '_';
    let length = text.find(|c| !in_name(c)).unwrap_or(text.len());
    let kind = match &text[..length] {
        "and" => Kind::Symbol("&&"),
        "or" => Kind::Symbol("||"),
        "not" => Kind::Symbol("!"),
        name => Kind::Name(name),
    };
    (kind, length)
}

fn number(text: &str) -> Result<(Kind<'_>, usize), String> {
    let bytes = text.as_bytes();
    let mut length = bytes.iter().take_while(|&&byte| byte.is_ascii_digit() || byte == b'.').count();
    if let [b'e' | b'E', b'+' | b'-', b'0'..=b'9', ..] | [b'e' | b'E', b'0'..=b'9', ..] = bytes[length..] {
        length += 2 + bytes[length + 2..].iter().take_while(|byte| byte.is_ascii_digit()).count();
    }
    match text[..length].parse::<f64>() {
        Ok(value) if value.is_finite() => Ok((Kind::Number(value), length)),
        _ => Err(format!("`{}` is not a finite number", crate::text::excerpt(&text[..length]))),
    }
}
