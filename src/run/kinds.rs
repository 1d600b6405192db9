//! The kinds of problem that a program can run.

use std::any::TypeId;

use super::options::{Outcome, Run};
use super::{check, start};
use crate::config::{Config, Schema, Settings};
use crate::error::Result;
use crate::io::usage::Usage;
use crate::network::Team;
use crate::problems::auc::Auc;
use crate::problems::dro::DroLogistic;
use crate::problems::linear::Linear;
use crate::problems::quadratic::Quadratic;
use crate::problems::{BuiltIn, Footprint, Plain, Problem};

#[derive(Clone, Copy)]
pub(crate) struct Kind {
    pub name: &'static str,
    problem: TypeId,
    pub run: fn(Run, &mut Team) -> Result<Outcome>,
    /// The general settings, and all settings as TOML.
    pub resolve: fn(&Config) -> Result<(Settings, toml::Table)>,
    /// The text of `dppsp check`, for so many nodes.
    pub check: fn(&Config, usize) -> Result<String>,
    /// A configuration to start from.
    pub starter: fn() -> Result<String>,
}

fn resolve<P: Problem>(config: &Config) -> Result<(Settings, toml::Table)> {
    let resolved = config.resolve(&Schema::of::<P>())?;
    Ok((resolved.settings, resolved.table))
}

impl Kind {
    pub fn all_built_in() -> [Self; 5] {
        [
            Self::gan(),
            Self::built_in::<Quadratic>(|| Ok(include_str!("starters/quadratic.toml").into())),
            Self::built_in::<Linear>(|| Ok(include_str!("starters/linear.toml").into())),
            Self::built_in::<Auc>(|| Ok(include_str!("starters/auc.toml").into())),
            Self::built_in::<DroLogistic>(|| Ok(include_str!("starters/dro-logistic.toml").into())),
        ]
    }

    #[cfg(feature = "gan")]
    fn gan() -> Self {
        Self::built_in::<crate::problems::gan::Gan>(|| {
            Ok(include_str!("../../configs/gan.toml").into())
        })
    }

    /// It keeps its name, so that asking for it tells what is missing.
    #[cfg(not(feature = "gan"))]
    fn gan() -> Self {
        fn refuse<T>() -> Result<T> {
            Err(crate::error::Error::missing_feature(
                "`problem.kind`: \"gan\"",
                "gan",
            ))
        }
        Self {
            name: "gan",
            problem: TypeId::of::<()>(),
            run: |_, team| team.start_together(|_| refuse()),
            resolve: |_| refuse(),
            check: |_, _| refuse(),
            starter: refuse,
        }
    }

    /// A built-in problem is known by its type, so that the public trait needs none of its extras.
    pub fn of<P: Problem>() -> Self {
        let problem = typeid::of::<P>();
        let built_in = Self::all_built_in()
            .into_iter()
            .find(|kind| kind.problem == problem);
        built_in.unwrap_or(Self {
            name: P::kind(),
            problem,
            run: |run, team| {
                let schema = &Schema::of::<P>();
                start::run(
                    run,
                    schema,
                    |own, setup| {
                        setup.notes.usage.insert(Usage::OwnProblem);
                        Ok(Box::new(Plain(P::build(own, setup)?)))
                    },
                    team,
                )
            },
            resolve: resolve::<P>,
            check: |config, nodes| check::check::<P>(config, nodes, Footprint::by_building::<P>),
            starter: || Ok(Schema::of::<P>().starter()),
        })
    }

    fn built_in<P: BuiltIn>(starter: fn() -> Result<String>) -> Self {
        Self {
            name: P::kind(),
            problem: TypeId::of::<P>(),
            run: |run, team| {
                let mut schema = Schema::of::<P>();
                schema.may_change = P::MAY_CHANGE;
                start::run(
                    run,
                    &schema,
                    |own, setup| Ok(P::build(own, setup)?.into_task()),
                    team,
                )
            },
            resolve: resolve::<P>,
            check: |config, nodes| check::check::<P>(config, nodes, P::footprint),
            starter,
        }
    }

    /// The one that `problem.kind` names.
    pub fn choose(kinds: &[Self], config: &Config) -> Result<Self> {
        let names: Vec<&str> = kinds.iter().map(|kind| kind.name).collect();
        Ok(kinds[config.choose_kind(&names)?])
    }
}
