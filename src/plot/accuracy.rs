//! The charts of a run with `[accuracy]`: each goal against the unknowns, with its bars.

use super::Picture;
use super::chart::{Chart, Curve, Panel, Scale, Style};
use serde_json::Value;

/// Of the summary's `accuracy`. A goal's name may be no file's, so the pictures are numbered.
pub fn pictures(accuracy: &Value) -> Vec<Picture> {
    let names = accuracy["goals"].as_object().into_iter().flat_map(|goals| goals.keys());
    names.zip(1..).filter_map(|(name, number)| picture(accuracy["history"].as_array()?, name, number)).collect()
}

fn picture(rounds: &[Value], name: &str, number: usize) -> Option<Picture> {
    let column = |read: &dyn Fn(&Value) -> &Value| -> Vec<f64> {
        rounds.iter().map(|round| read(round).as_f64().unwrap_or(f64::NAN)).collect()
    };
    let decades: Vec<f64> = column(&|round| &round["unknowns"]).into_iter().map(f64::log10).collect();
    let [values, errors] = ["value", "error"].map(|key| column(&|round| &round["goals"][name][key]));
    // The bars are one curve, with a gap after each.
    let places: Vec<f64> = decades.iter().flat_map(|&decade| [decade; 3]).collect();
    let ends: Vec<f64> =
        values.iter().zip(&errors).flat_map(|(value, error)| [value - error, value + error, f64::NAN]).collect();
    let curves = vec![Curve { x: &decades, y: &values }, Curve { x: &places, y: &ends }];
    let caption = format!("Goal: {name}");
    let panels = vec![
        Panel { label: "value, with its bar", scale: Scale::Linear, curves },
        Panel { label: "half the bar", scale: Scale::Logarithmic, curves: vec![Curve { x: &decades, y: &errors }] },
    ];
    let x_label = "log10 of the unknowns";
    let canvas = Chart { title: caption.clone(), x_label, style: Style::Lines, legend: Vec::new(), panels }.draw()?;
    Some(Picture { name: format!("goal.{number}"), caption, png: canvas.to_png() })
}
