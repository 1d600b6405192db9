//! What a kind of problem adds to the configuration.

use std::marker::PhantomData;

use serde::Serialize;
use serde::de::DeserializeOwned;
use toml::{Table, Value};

use super::keys::keys_of;
use crate::problems::Problem;

/// `T` is the `[problem]` table, less its `kind`.
pub(crate) struct Schema<T> {
    pub kind: String,
    /// TOML that replaces the general defaults.
    pub(super) defaults: &'static str,
    /// The keys of `[problem]` that a resumed run may change, as they do not affect the iterates.
    pub may_change: &'static [&'static str],
    settings: PhantomData<T>,
}

impl<T: Serialize + DeserializeOwned> Schema<T> {
    pub fn named(kind: &str) -> Self {
        Self {
            kind: kind.to_owned(),
            defaults: "",
            may_change: &[],
            settings: PhantomData,
        }
    }

    pub fn of<P: Problem<Settings = T>>() -> Self {
        Self {
            defaults: P::defaults(),
            ..Self::named(P::kind())
        }
    }

    /// A configuration with the problem's own keys: at their defaults, or to be filled in.
    pub fn starter(&self) -> String {
        let mut given: Table = self.defaults.parse().unwrap_or_default();
        let given = given.remove("problem").unwrap_or(Table::new().into());
        let settings = given.try_into::<T>().ok();
        let defaults = settings.and_then(|settings| Table::try_from(settings).ok());
        let defaults = defaults.unwrap_or_default();
        let keys = keys_of::<T>();
        let mut text = format!("[problem]\nkind = {}\n", Value::from(self.kind.as_str()));
        for (key, value) in &defaults {
            text += &format!("{key} = {value}\n");
        }
        let open = keys.iter().filter(|key| !defaults.contains_key(**key));
        text.extend(open.map(|key| format!("# {key} =\n")));
        text + "\n[graph]\nkind = \"ring\"\n\n[solver]\n\
                # tolerance = 1e-9    # stop once the residual and the consensus error are below it\n\
                # rounds = 1000       # or after so many rounds\n"
    }
}
