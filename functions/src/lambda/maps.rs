//! The higher-order functions of maps.

use datafusion::arrow::array::{Array, ArrayRef, AsArray, UInt32Array, make_comparator};
use datafusion::arrow::buffer::{NullBuffer, OffsetBuffer};
use datafusion::arrow::compute::{SortOptions, interleave};
use lakewire_error::Result;

use super::{Arguments, Body, Spread, pick};
use crate::cast::{Coercion, cast, common_type};
use crate::scalar::checked_map;
use crate::text::map_array;
use crate::{Type, Typed};

fn entries(map: &ArrayRef, spread: &Spread) -> Result<[ArrayRef; 2]> {
    Ok([pick(map.as_map().keys(), &spread.places)?, pick(map.as_map().values(), &spread.places)?])
}

/// The lambda's result for each entry of the first input.
fn each_entry(body: &Body, inputs: &[ArrayRef]) -> Result<(Spread, ArrayRef)> {
    let spread = Spread::of(inputs[0].as_ref(), inputs[0].as_map().value_offsets());
    let results = body.run(entries(&inputs[0], &spread)?.into(), inputs, &spread.rows)?;
    Ok((spread, results))
}

pub(super) fn filter(args: &mut Arguments) -> Result<Typed> {
    let types = args.map()?;
    let body = args.lambda(1, &types, 0, Some(&Type::Bool))?;
    let [key, value] = types.map(Box::new);
    args.finish(2, Type::Map(key, value), move |inputs| {
        let (spread, verdicts) = each_entry(&body, inputs)?;
        let kept = spread.keeping(&verdicts);
        let [keys, values] = entries(&inputs[0], &kept)?;
        map_array(kept.offsets, keys, values, inputs[0].nulls())
    })
}

pub(super) fn transform(args: &mut Arguments) -> Result<Typed> {
    let (mut types, changed) = (args.map()?, usize::from(args.name == "transform_values"));
    let body = args.lambda(1, &types, 0, None)?;
    types[changed] = body.lambda.returns.clone();
    let [key, value] = types.map(Box::new);
    args.finish(2, Type::Map(key, value), move |inputs| {
        let (spread, results) = each_entry(&body, inputs)?;
        let [keys, values] = entries(&inputs[0], &spread)?;
        match changed {
            0 => checked_map(spread.offsets, results, values, inputs[0].nulls()),
            _ => map_array(spread.offsets, keys, results, inputs[0].nulls()),
        }
    })
}

/// The first map's keys, and then those that only the second has.
pub(super) fn zip(args: &mut Arguments) -> Result<Typed> {
    let ([left_key, left], [right_key, right]) = (args.map()?, args.map()?);
    let key = common_type(&[&left_key, &right_key], "map key", args.cx)?;
    for (side, value) in [&left, &right].into_iter().enumerate() {
        let given = args.values[side].clone().ok_or_else(|| args.undefined())?;
        args.inputs[side] =
            cast(given, &Type::Map(key.clone().into(), value.clone().into()), Coercion::Implicit, args.cx)?.expr;
    }
    let body = args.lambda(2, &[key.clone(), left, right], 0, None)?;
    args.finish(3, Type::Map(key.into(), body.lambda.returns.clone().into()), move |inputs| {
        let (left, right) = (inputs[0].as_map(), inputs[1].as_map());
        let nulls = NullBuffer::union(left.nulls(), right.nulls());
        let compare = make_comparator(left.keys(), right.keys(), SortOptions::default())?;
        // For each key: its row, and its place in each map.
        let (mut pairs, mut lengths) = (Vec::new(), vec![0; left.len()]);
        for row in (0..left.len()).filter(|row| nulls.as_ref().is_none_or(|nulls| nulls.is_valid(*row))) {
            let [first, second] =
                [left, right].map(|map| map.value_offsets()[row] as usize..map.value_offsets()[row + 1] as usize);
            let before = pairs.len();
            pairs.extend(
                first.clone().map(|own| (row, Some(own), second.clone().find(|other| compare(own, *other).is_eq()))),
            );
            let is_new = |other: &usize| first.clone().all(|own| compare(own, *other).is_ne());
            pairs.extend(second.clone().filter(is_new).map(|other| (row, None, Some(other))));
            lengths[row] = pairs.len() - before;
        }
        let sources: Vec<_> =
            pairs.iter().map(|(_, own, other)| own.map_or((1, other.unwrap_or(0)), |own| (0, own))).collect();
        let keys = interleave(&[left.keys().as_ref(), right.keys().as_ref()], &sources)?;
        let own: UInt32Array = pairs.iter().map(|pair| pair.1.map(|place| place as u32)).collect();
        let other: UInt32Array = pairs.iter().map(|pair| pair.2.map(|place| place as u32)).collect();
        let parameters = vec![keys.clone(), pick(left.values(), &own)?, pick(right.values(), &other)?];
        let results = body.run(parameters, inputs, &pairs.iter().map(|pair| pair.0 as u32).collect())?;
        map_array(OffsetBuffer::from_lengths(lengths), keys, results, nulls.as_ref())
    })
}
