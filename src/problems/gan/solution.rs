//! A solution's tensors, from a checkpoint and into a new run.

use std::borrow::Cow;

use super::game::Game;
use super::generator::Generator;
use super::{AVERAGE_FIELD, Conditions, Settings};
use crate::blocks::Blocks;
use crate::error::Result;
use crate::io::tensor::{self, Tensor};
use crate::network::Team;
use crate::nn::{CONDITION_TENSOR, Engine, Model};

/// The tensors of a solution, from a checkpoint whose fields `mean_of(name, values)` averages over
/// the nodes. The discriminator's standing statistics need the data, and are left as they start.
pub(crate) fn solution_from_state(
    settings: &Settings,
    shape: [usize; 3],
    batch: Option<usize>,
    conditions: Conditions,
    mut mean_of: impl FnMut(&str, &mut [f32]) -> Result<()>,
) -> Result<Vec<Tensor>> {
    let Blocks { x, y } = Game::architectures(settings, shape, batch, &conditions)?;
    let mut z = vec![0.0; x.parameter_count() + y.parameter_count()];
    mean_of("z", &mut z)?;
    let (averaged, weights) = z.split_at_mut(x.parameter_count());
    mean_of(AVERAGE_FIELD, averaged)?;
    let discriminator = Model::new(y);
    let mut generator = Generator::new(settings, shape, discriminator.batch().size, conditions)?;
    let mut engine = Engine::new(1, settings.precision)?;
    let mut sampler = generator.sampler(&mut engine, Cow::Borrowed(averaged));
    let mut tensors = sampler.tensors(&mut Team::solo())?;
    tensors.extend(discriminator.save(weights));
    Ok(tensors)
}

/// Overwrites the `values` of a `model` with these `conditions` from a `solution`, whose own may
/// differ. They are matched by name, and a new one starts at the mean of the solution's.
pub(super) fn start_from(
    solution: &[Tensor],
    conditions: &Conditions,
    model: &mut Model,
    values: &mut [f32],
) -> Result<()> {
    let earlier = Conditions::of_solution(solution)?;
    let mut tensors = model.save(values);
    for own in &mut tensors {
        if own.name.ends_with(CONDITION_TENSOR) {
            let (count, length) = (earlier.names.len(), own.shape[1]);
            let mut rows = vec![0.0; count * length];
            if count > 0 {
                tensor::load(solution, &own.name, &[count, length], &mut rows)?;
            }
            let column = |entry| rows.iter().skip(entry).step_by(length).sum::<f32>();
            let mean = Vec::from_iter((0..length).map(|entry| column(entry) / count.max(1) as f32));
            let row = |name: &String| {
                let place = earlier.names.iter().position(|other| other == name);
                let place = place.filter(|_| earlier.kind == conditions.kind);
                place.map_or(&mean[..], |place| &rows[place * length..][..length])
            };
            let vectors = Vec::from_iter(conditions.names.iter().map(row)).concat();
            *own = Tensor::new(&own.name, &own.shape, &vectors);
        // Batch norm's statistics are not trained, and are found afresh for each solution.
        } else if own.name.ends_with(".weight") || own.name.ends_with(".bias") {
            *own = tensor::find(solution, &own.name)?.clone();
        }
    }
    model.load(&tensors, values)
}
