use super::operation::{BINARY_FUNCTIONS, FUNCTIONS};
use super::*;
use crate::text::tests::mutated;

fn parse(text: &str) -> Result<Formula> {
    let table = |periodic| Arc::new(Lookup::new(vec![[1.0, 2.0], [2.0, 6.0], [4.0, 2.0]], periodic));
    let constants = Constants {
        scalars: Vec::new(),
        formulas: [("Re".into(), Formula::constant(100.0))].into(),
        tables: [("once".into(), table(false)), ("wave".into(), table(true))].into(),
    };
    Formula::parse(text, &constants, "case.toml:3: key")
}

#[test]
fn precedence_is_that_of_mathematics() {
    #[rustfmt::skip]
    let examples = [
        ("1/2", 0.5), ("-2^2", -4.0), ("2^3^2", 512.0), ("x**2", 9.0), ("-x^2", -9.0), ("2^-1*4", 2.0),
        ("1e-3*x", 0.003), ("8/4/2", 1.0), ("1-2-3", -4.0), ("2*-y", -4.0), ("(-y)^3", -8.0), ("1/Re", 0.01),
        (".5+5.", 5.5), ("log(exp(1))", 1.0), ("min(x, 5, y, 4)", 2.0), ("mod(-1, x)", 2.0), ("sign(0)", 0.0),
        ("x > 2 and y < 1", 0.0), ("x > 2 || y < 1 && t < 0", 1.0), ("not x < 2", 1.0), ("1 + 1 == y", 1.0),
        ("if(x > 1, t, sqrt(-x))", 0.5), ("if(0, 1, 2) + if(y - 2, 1, x)", 5.0), ("cos(π) − 1", -2.0),
    ];
    for (text, expected) in examples {
        assert_eq!(parse(text).unwrap().eval([3.0, 2.0, 0.0], 0.5), expected, "{text}");
    }
}

#[test]
fn tables_are_interpolated_and_then_held_or_repeated() {
    #[rustfmt::skip]
    let examples = [
        ("once(1.25)", 3.0), ("once(x)", 4.0), ("once(y)", 6.0), ("once(-5)", 2.0), ("once(3*x)", 2.0),
        ("wave(x + 30)", 4.0), ("wave(t - 2)", 4.0), ("wave(4)", 2.0),
    ];
    for (text, expected) in examples {
        assert_eq!(parse(text).unwrap().eval([3.0, 2.0, 0.0], 0.5), expected, "{text}");
    }
    assert_eq!(parse("once(2)").unwrap().as_constant(), Some(6.0));
    assert!(parse("once(sqrt(-x))").unwrap().eval([1.0, 0.0, 0.0], 0.0).is_nan());
}

#[test]
fn constants_fold_and_variables_are_known() {
    assert_eq!(parse("max(1, 2*Re)/4").unwrap().as_constant(), Some(50.0));
    let (of_x, of_t) = (parse("2*x").unwrap(), parse("sin(t)").unwrap());
    assert_eq!(of_x.as_constant(), None);
    assert!(of_x.depends_on_position() && !of_x.depends_on_time());
    assert!(of_t.depends_on_time() && !of_t.depends_on_position());
}

#[test]
fn rates_match_finite_differences() {
    let argument = |name| if name == "acosh" { "1 + t" } else { "t*t" };
    let unary = FUNCTIONS.iter().map(|function| format!("{}({})", function.name, argument(function.name)));
    let binary = BINARY_FUNCTIONS.iter().map(|(name, _)| format!("{name}(3*t*t, 1 - t)"));
    let others =
        ["-t/(1 + t)", "(t - 1)^3", "if(t < 1, t*t, 0)", "sqrt(x)*t", "x^t", "t*once(4*t)", "wave(-t*t)", "once(t)"]
            .map(String::from);
    for text in unary.chain(binary).chain(others) {
        let formula = parse(&text).unwrap();
        let at = |t| formula.eval([0.0; 3], t);
        let estimate = (at(0.6 + 1e-6) - at(0.6 - 1e-6)) / 2e-6;
        assert!((formula.rate([0.0; 3], 0.6) - estimate).abs() < 1e-7, "{text}");
    }
}

#[test]
fn mistakes_are_named_with_their_fix() {
    #[rustfmt::skip]
    let examples = [
        ("2x", "needs `*`"), ("Re(1)", "needs `*`"), ("1/re", "did you mean `Re`"), ("sine(x)", "mean `sin"),
        ("0 < x < 1", "do not chain"), ("(1 + x", "expected `)`"), ("0,5", "decimals take a point"),
        ("wave", "write `wave(...)`"), ("waves(t)", "mean `wave`"), ("wave(x, y)", "takes 1"),
        ("atan2(1)", "takes 2"), ("x = 1", "`==`"), ("", "expected a number"), ("1e999", "not a finite"),
    ];
    for (text, expected) in examples {
        let message = parse(text).unwrap_err().to_string();
        assert!(message.starts_with("case.toml:3: key") && message.contains(expected), "{message}");
    }
}

#[test]
fn a_value_that_is_not_finite_is_placed() {
    let error = parse("max(0, sqrt(x - 0.5))").unwrap().eval_finite([0.25, 1.0, 0.0], 2.0).unwrap_err();
    assert_eq!(error.to_string(), "case.toml:3: key is not finite (NaN) at x = 0.25, y = 1, t = 2");
}

#[test]
fn limits_are_above_real_use_and_refuse_beyond() {
    let horner = "1 + x*(".repeat(60) + "1" + &")".repeat(60);
    assert_eq!(parse(&horner).unwrap().eval([1.0, 0.0, 0.0], 0.0), 61.0);
    for piece in ["(", "-", "x^", "sin(", "x + "] {
        assert!(parse(&(piece.repeat(16_384) + "1")).unwrap_err().to_string().contains("limit"), "{piece}");
    }
}

#[test]
fn mutated_formulas_never_panic() {
    let original = b"if(x < 1e-3 and not y >= 2, -min(x, y, t)**2, atan2(Re, pi)/(1.5 - erf(t)))";
    let mut random = fastrand::Rng::with_seed(1);
    let truncated = (0..original.len()).map(|length| original[..length].to_vec());
    for bytes in truncated.chain((0..20_000).map(|_| mutated(original, &mut random))) {
        if let Ok(formula) = parse(&String::from_utf8_lossy(&bytes)) {
            formula.eval([0.1, 0.2, 0.0], 0.3);
            formula.rate([0.1, 0.2, 0.0], 0.3);
        }
    }
}
