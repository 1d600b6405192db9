//! The list of sites, which gives the ranks.

use iroh::{PublicKey, RelayUrl};
use serde::Deserialize;
use toml::Spanned;

use crate::key::MARK;
use crate::{Key, Result};

const FORMAT: u32 = 1;
const LONGEST_NAME: usize = 40;
/// Every site keeps a connection to every other.
pub(crate) const MOST_SITES: usize = 256;
const LAYOUT: &str = "give each site a [[site]] table with `name`, `key` and perhaps `address`";

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct File {
    format: Option<u32>,
    #[serde(default)]
    site: Vec<Entry>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Entry {
    name: Spanned<String>,
    key: Spanned<String>,
    address: Option<Spanned<String>>,
}

#[derive(Clone)]
pub(crate) struct Site {
    pub name: String,
    pub key: PublicKey,
    /// A host and a UDP port.
    pub address: Option<(String, u16)>,
}

/// The sites of a study, and its relay.
#[derive(Clone)]
pub struct Roster {
    pub(crate) sites: Vec<Site>,
    pub(crate) relay: Option<RelayUrl>,
}

impl Roster {
    /// Reads the `text` of a `sites.toml`. An error comes with its line, if it has one.
    pub fn parse(text: &str) -> Result<Self, (Option<usize>, String)> {
        let line_at = |offset: usize| Some(1 + text[..offset].matches('\n').count());
        if let Some(offset) = text.find(MARK) {
            let problem = "this is a private key, which is no longer secret; make a new one with \
                           `dppsp keygen`, and list what that prints";
            return Err((line_at(offset), problem.into()));
        }
        let file: File = toml::from_str(text).map_err(|error| {
            let line = error.span().and_then(|span| line_at(span.start));
            (line, format!("{}; {LAYOUT}", error.message().trim_end()))
        })?;
        if file.format.is_some_and(|format| format != FORMAT) {
            return Err((
                None,
                format!("this dppsp reads format {FORMAT}; upgrade it"),
            ));
        }
        if !(2..=MOST_SITES).contains(&file.site.len()) {
            let problem = format!("a study needs from 2 to {MOST_SITES} sites; {LAYOUT}");
            return Err((None, problem));
        }
        let mut sites = Vec::new();
        for entry in file.site {
            let site = entry.check(&sites);
            sites.push(site.map_err(|(offset, problem)| (line_at(offset), problem))?);
        }
        Ok(Self { sites, relay: None })
    }

    /// Takes the URL of the `relay`, and refuses sites that could never reach each other.
    pub fn with_relay(mut self, relay: Option<&str>) -> Result<Self> {
        let is_usable = |url: &RelayUrl| ["http", "https"].contains(&url.scheme());
        if let Some(text) = relay {
            let problem = "must be a URL such as \"http://relay.example.org:3340\"";
            self.relay = Some(text.parse().ok().filter(is_usable).ok_or(problem)?);
        }
        let mut hidden = self.sites.iter().filter(|site| site.address.is_none());
        match (hidden.next(), hidden.next(), relay) {
            (Some(one), Some(other), None) => Err(format!(
                "is needed, as neither {} nor {} has an address; give one of them an address, or \
                 name a relay",
                one.name, other.name
            )),
            _ => Ok(self),
        }
    }

    /// In the order of the ranks.
    pub fn names(&self) -> Vec<String> {
        self.sites.iter().map(|site| site.name.clone()).collect()
    }

    /// The rank of the site that has this key.
    pub fn rank_of(&self, key: &Key) -> Option<usize> {
        self.position(key.0.public())
    }

    pub(crate) fn position(&self, key: PublicKey) -> Option<usize> {
        self.sites.iter().position(|site| site.key == key)
    }
}

impl Entry {
    /// An error comes with its place in the text.
    fn check(self, earlier: &[Site]) -> Result<Site, (usize, String)> {
        let at = |value: &Spanned<String>, problem: String| (value.span().start, problem);
        let name = self.name.get_ref().clone();
        // A name goes into terminals, spreadsheets and paths.
        if !name.starts_with(char::is_alphanumeric)
            || name.chars().count() > LONGEST_NAME
            || name.contains(|it: char| !it.is_alphanumeric() && !" -_.'".contains(it))
        {
            let problem = format!(
                "write a name of up to {LONGEST_NAME} letters and digits, which may be joined by \
                 spaces or any of - _ . '"
            );
            return Err(at(&self.name, problem));
        }
        let key = self
            .key
            .get_ref()
            .trim()
            .to_lowercase()
            .parse()
            .map_err(|_| {
                let fix = "copy all 64 characters that `dppsp keygen` printed";
                at(&self.key, format!("{name} has no valid public key; {fix}"))
            })?;
        let address = self.address.as_ref().map(|given| {
            let fix = "write a host and a port, such as \"192.0.2.10:7400\"";
            host_and_port(given.get_ref())
                .ok_or_else(|| at(given, format!("{name} has no valid address; {fix}")))
        });
        let address = address.transpose()?;
        for other in earlier {
            let (what, value) = match &self.address {
                _ if other.name == name => ("name", &self.name),
                _ if other.key == key => ("key", &self.key),
                Some(given) if other.address == address => ("address", given),
                _ => continue,
            };
            let problem = format!(
                "{} already has this {what}; give each site its own",
                other.name
            );
            return Err(at(value, problem));
        }
        Ok(Site { name, key, address })
    }
}

fn host_and_port(address: &str) -> Option<(String, u16)> {
    let address = address.trim();
    if let Ok(found) = address.parse::<std::net::SocketAddr>() {
        let is_usable = found.port() > 0 && !found.ip().is_unspecified();
        return is_usable.then(|| (found.ip().to_string(), found.port()));
    }
    let (host, port) = address.split_once(':')?;
    let is_host = |it: char| it.is_ascii_alphanumeric() || "-_.".contains(it);
    let port = port.parse().ok().filter(|&port| port > 0)?;
    (!host.is_empty() && host.chars().all(is_host)).then(|| (host.to_owned(), port))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn site(name: &str, seed: u8, address: &str) -> String {
        let key = iroh::SecretKey::from_bytes(&[seed; 32]).public();
        let address = format!("address = {address:?}").repeat(address.len().min(1));
        format!("[[site]]\nname = {name:?}\nkey = \"{key}\"\n{address}\n")
    }

    #[test]
    fn each_slip_is_refused_at_its_line() {
        let first = site("north", 1, "192.0.2.1:7400");
        for (second, line, words) in [
            (site("north", 2, ""), 6, "already has this name"),
            (site("south", 1, ""), 7, "already has this key"),
            (site("south", 2, "192.0.2.1:7400"), 8, "this address"),
            (site("=1+1", 2, ""), 6, "letters and digits"),
            (site("a/../b", 2, ""), 6, "letters and digits"),
            (site("south", 2, "192.0.2.2"), 8, "a host and a port"),
            (site("south", 2, "0.0.0.0:1"), 8, "a host and a port"),
            (site("south", 2, "https://a:1"), 8, "a host and a port"),
            (
                site("south", 2, "").replace("key = \"", "key = \"0"),
                7,
                "64",
            ),
            (
                site("south", 2, "a:1").replace("address", "adress"),
                8,
                "adress",
            ),
            (format!("key = \"# {MARK}-1 abc\""), 5, "no longer secret"),
        ] {
            let (found, problem) = Roster::parse(&(first.clone() + &second)).err().unwrap();
            assert!(found == Some(line) && problem.contains(words), "{problem}");
            assert!(!problem.contains("abc"));
        }
    }

    #[test]
    fn two_sites_without_an_address_need_a_relay() {
        let text = site("a", 1, "[::1]:1") + &site("b", 2, "") + &site("Zürich 2", 3, "");
        let with = |relay| Roster::parse(&text).unwrap().with_relay(relay).err();
        assert!(with(None).unwrap().contains("neither b nor Zürich 2"));
        assert!(with(Some("relay.example.org:80")).unwrap().contains("URL"));
        assert_eq!(with(Some("https://relay.example.org")), None);
    }
}
