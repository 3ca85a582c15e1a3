//! Which origin a request is for, and the name of the content that it asks for.
//!
//! A name is the request's target after its origin's rules for the query. On a virtual host it
//! starts with that host, which is called its site.

use std::borrow::Cow;
use std::cmp::Reverse;
use std::net::IpAddr;
use std::sync::Arc;

use anyhow::{Context, Result, bail, ensure};
use http::Uri;
use http::uri::{Authority, PathAndQuery};
use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};
use serde::Deserialize;

use crate::formats::KeyRules;
use crate::model::Name;

/// A longer name would not fit in the head of nginx's cache file beside the answer's headers.
const MAX_NAME_BYTES: usize = 2048;

#[derive(Deserialize, Default)]
#[serde(deny_unknown_fields)]
pub(crate) struct RawOrigin {
    pub(crate) prefix: String,
    pub(crate) url: String,
    #[serde(default)]
    pub(crate) backup_urls: Vec<String>,
    #[serde(default)]
    pub(crate) routers: Vec<String>,
    #[serde(default)]
    pub(crate) hosts: Vec<String>,
    pub(crate) tls_name: Option<String>,
    #[serde(default)]
    pub(crate) drop_parameters: Vec<String>,
    #[serde(default)]
    pub(crate) signature_parameters: Vec<String>,
    #[serde(default)]
    pub(crate) sort_parameters: bool,
}

/// Where an origin or a peer listens.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Address {
    pub(crate) is_tls: bool,
    pub(crate) authority: Authority,
}

#[derive(Debug, Clone)]
pub(crate) struct Origin {
    /// In the order in which they are tried. All have TLS, or none.
    pub(crate) addresses: Vec<Address>,
    /// If it is said: the router of the catalog behind which each address lies.
    pub(crate) routers: Vec<String>,
    pub(crate) tls_name: Option<String>,
    /// Parameters that are no part of a name. One that ends in `*` stands for all that start so.
    pub(super) dropped: Vec<String>,
    /// Whether the origin must approve each request before it is served from a copy.
    pub(super) is_signed: bool,
    pub(super) sorts_parameters: bool,
}

/// Gives the requests for one host pattern and one prefix to an origin.
#[derive(Debug, Clone)]
pub(super) struct Rule {
    /// A host, `*.` and a domain, `*` for all, or empty for the hosts that no other rule names.
    pub(super) host: String,
    /// Without a trailing slash.
    pub(super) prefix: String,
    pub(super) origin: usize,
}

#[derive(Debug, Clone)]
pub(crate) struct Origins {
    pub(crate) list: Vec<Origin>,
    /// The first that matches counts.
    pub(super) rules: Vec<Rule>,
}

/// What a request asks for.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Resource {
    pub(crate) origin: usize,
    /// The virtual host, or nothing.
    pub(crate) site: String,
    /// As the user sent it, which is how the origin gets it.
    pub(crate) target: PathAndQuery,
    pub(crate) name: Name,
}

fn is_made_of(text: &str, punctuation: &str) -> bool {
    !text.is_empty() && text.chars().all(|c| c.is_ascii_alphanumeric() || punctuation.contains(c))
}

impl Address {
    pub(super) fn plain(text: &str) -> Result<Self> {
        let authority = text.parse().ok().filter(|_| is_made_of(text, "-._:[]"));
        let authority = authority.with_context(|| format!("{text:?} is no host and port"))?;
        Ok(Self { is_tls: false, authority })
    }

    pub(super) fn from_url(url: &str) -> Result<Self> {
        let uri = url.parse::<Uri>().ok();
        let uri = uri.filter(|uri| uri.path_and_query().is_none_or(|rest| rest == "/"));
        match uri.as_ref().map(|uri| (uri.scheme_str(), uri.authority())) {
            Some((Some(scheme @ ("http" | "https")), Some(authority))) => {
                Ok(Self { is_tls: scheme == "https", ..Self::plain(authority.as_str())? })
            }
            _ => bail!("{url:?} must be http://host[:port] or https://host[:port], with no path"),
        }
    }

    pub(crate) fn scheme(&self) -> &'static str {
        if self.is_tls { "https" } else { "http" }
    }

    pub(crate) fn port(&self) -> u16 {
        self.authority.port_u16().unwrap_or(if self.is_tls { 443 } else { 80 })
    }
}

impl RawOrigin {
    fn origin(&self) -> Result<Origin> {
        let urls = std::iter::once(&self.url).chain(&self.backup_urls);
        let addresses = urls.map(|url| Address::from_url(url)).collect::<Result<Vec<_>>>()?;
        ensure!(
            addresses.iter().all(|address| address.is_tls == addresses[0].is_tls),
            "backup_urls must have the scheme of {:?}",
            self.url
        );
        ensure!(
            [0, addresses.len()].contains(&self.routers.len()),
            "`routers` of {:?} must name one router for `url` and one for each of `backup_urls`",
            self.prefix
        );
        if let Some(name) = &self.tls_name {
            ensure!(is_made_of(name, "-._"), "tls_name {name:?} is no host's name");
        }
        let dropped = [&*self.drop_parameters, &*self.signature_parameters].concat();
        for parameter in &dropped {
            let stem = parameter.strip_suffix('*').unwrap_or(parameter);
            ensure!(
                parameter == "*" || is_made_of(stem, "-._"),
                "the parameter {parameter:?} must have only letters, digits and -._, and may end in *"
            );
        }
        Ok(Origin {
            addresses,
            routers: self.routers.clone(),
            tls_name: self.tls_name.clone(),
            dropped,
            is_signed: !self.signature_parameters.is_empty(),
            sorts_parameters: self.sort_parameters,
        })
    }

    fn rules(&self, origin: usize) -> Result<Vec<Rule>> {
        let prefix = &self.prefix;
        ensure!(
            prefix.starts_with('/') && is_made_of(prefix, "/-._~"),
            "the prefix {prefix:?} must start with / and have only letters, digits and /-._~"
        );
        for host in &self.hosts {
            ensure!(
                host == "*" || is_made_of(host.strip_prefix("*.").unwrap_or(host), "-._"),
                "{host:?} is no host: write a name without a port, *. before a domain, or *"
            );
        }
        let rule = |host: &str| Rule {
            host: host.to_ascii_lowercase(),
            prefix: prefix.trim_end_matches('/').into(),
            origin,
        };
        Ok(match &*self.hosts {
            [] => vec![rule("")],
            hosts => hosts.iter().map(|host| rule(host)).collect(),
        })
    }
}

impl Rule {
    fn has_site(&self, site: &str) -> bool {
        match self.host.strip_prefix('*') {
            Some(ending) => site.len() > ending.len() && site.ends_with(ending),
            None => self.host == site,
        }
    }

    fn has_path(&self, path: &str) -> bool {
        path.strip_prefix(&self.prefix).is_some_and(|rest| rest.is_empty() || rest.starts_with('/'))
    }
}

impl Origin {
    /// nginx checks a certificate only against a DNS name.
    pub(crate) fn is_verifiable_by_nginx(&self) -> bool {
        let Address { is_tls, authority } = &self.addresses[0];
        let is_bare = authority.host().trim_matches(['[', ']']).parse::<IpAddr>().is_ok();
        !is_tls || !is_bare || self.tls_name.is_some()
    }

    fn drops(&self, parameter: &str) -> bool {
        self.dropped.iter().any(|pattern| match pattern.strip_suffix('*') {
            Some(start) => parameter.starts_with(start),
            None => parameter == pattern,
        })
    }

    /// A target as it appears in a name. Parameters of one name keep their order.
    fn canonical<'a>(&self, target: &'a str) -> Cow<'a, str> {
        let has_rules = self.sorts_parameters || !self.dropped.is_empty();
        let Some((path, query)) = target.split_once('?').filter(|_| has_rules) else {
            return target.into();
        };
        fn name(pair: &str) -> &str {
            pair.split_once('=').map_or(pair, |(name, _)| name)
        }
        let mut pairs: Vec<_> = query.split('&').filter(|pair| !self.drops(name(pair))).collect();
        if self.sorts_parameters {
            pairs.sort_by_key(|pair| name(pair));
        }
        if pairs.is_empty() { path.into() } else { format!("{path}?{}", pairs.join("&")).into() }
    }
}

impl Origins {
    pub(super) fn new(raw: &[RawOrigin]) -> Result<Self> {
        ensure!(!raw.is_empty(), "nginx.origins is empty");
        let mut rules = Vec::new();
        for (number, origin) in raw.iter().enumerate() {
            rules.extend(origin.rules(number)?);
        }
        rules.sort_by_cached_key(|Rule { host, prefix, .. }| {
            let by_host = (host.starts_with('*'), Reverse(host.len()), host.clone());
            (by_host, Reverse(prefix.len()), prefix.clone())
        });
        for pair in rules.windows(2) {
            let Rule { host, prefix, .. } = &pair[0];
            ensure!(
                (host, prefix) != (&pair[1].host, &pair[1].prefix),
                "two origins have one prefix: {host}{prefix}/"
            );
        }
        Ok(Self { list: raw.iter().map(RawOrigin::origin).collect::<Result<_>>()?, rules })
    }

    /// The site of a request with this host: the host itself if an origin lists it, or nothing.
    pub(crate) fn site(&self, host: &str) -> String {
        let host = host.trim_end_matches('.').to_ascii_lowercase();
        if self.rules.iter().any(|rule| rule.has_site(&host)) { host } else { String::new() }
    }

    /// There is none if no origin has the target, or if it can be no content's name.
    pub(crate) fn resource(&self, site: &str, target: &str) -> Option<Resource> {
        let parsed = target.parse::<PathAndQuery>().ok().filter(|parsed| parsed == target)?;
        let path = parsed.path();
        let is_nameable = target.starts_with('/')
            && site.len() + target.len() <= MAX_NAME_BYTES
            && (site.is_empty() || is_made_of(site, "-._:[]"))
            && !(path.contains(['.', '%']) && has_dot_segment(path));
        let rule = self.rules.iter().find(|rule| rule.has_site(site) && rule.has_path(path));
        let origin = rule.filter(|_| is_nameable)?.origin;
        let name = [site, &self.list[origin].canonical(target)].concat().into();
        Some(Resource { origin, site: site.into(), target: parsed, name })
    }

    /// Splits a name or a URL into its site and its target. A bare target says nothing of the site.
    pub(crate) fn split<'a>(&self, text: &'a str) -> (Option<String>, &'a str) {
        let text = text.split_once('#').map_or(text, |(before, _)| before);
        let url = text.strip_prefix("http://").or(text.strip_prefix("https://"));
        let rest = url.unwrap_or(text);
        let (host, target) = rest.split_at(rest.find('/').unwrap_or(rest.len()));
        match url.and_then(|_| host.parse::<Authority>().ok()) {
            Some(authority) => {
                (Some(self.site(authority.host())), if target.is_empty() { "/" } else { target })
            }
            None => (Some(host.to_ascii_lowercase()).filter(|host| !host.is_empty()), target),
        }
    }

    /// The resource that a name or a URL stands for.
    pub(crate) fn named(&self, text: &str) -> Option<Resource> {
        let (site, target) = self.split(text);
        self.resource(&site.unwrap_or_default(), target)
    }
}

/// The names that a router with these origins gives, for those who read its logs.
pub(crate) fn key_rules(origins: &[RawOrigin]) -> Result<KeyRules> {
    let origins = Origins::new(origins)?;
    Ok(Arc::new(move |host, target| {
        Some(origins.resource(&origins.site(host), &as_sent(target))?.name)
    }))
}

/// What an operator has typed, as a browser would send it.
pub(crate) fn as_sent(text: &str) -> Cow<'_, str> {
    const ESCAPED: &AsciiSet = &CONTROLS.add(b' ').add(b'"').add(b'<').add(b'>');
    utf8_percent_encode(text, ESCAPED).into()
}

/// Such a path could leave its prefix at the origin.
fn has_dot_segment(path: &str) -> bool {
    let decoded: Cow<[u8]> = percent_encoding::percent_decode_str(path).into();
    decoded.split(|&byte| byte == b'/').any(|segment| matches!(segment, b"." | b".."))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn origin(prefix: &str, hosts: &[&str]) -> RawOrigin {
        let hosts = hosts.iter().map(|&host| host.into()).collect();
        RawOrigin { prefix: prefix.into(), url: "http://o".into(), hosts, ..RawOrigin::default() }
    }

    #[test]
    fn a_target_belongs_to_the_longest_prefix_and_cannot_climb_out() {
        let origins = Origins::new(&[origin("/v/", &[]), origin("/v/hd", &[])]).unwrap();
        let number = |target| origins.resource("", target).map(|resource| resource.origin);
        assert_eq!(["/v", "/v?x=/../", "/v/hdx", "/v/a..b"].map(number), [Some(0); 4]);
        assert_eq!(number("/v/hd/1"), Some(1));
        let strays = ["/vx", "/v/../x", "/v/%2E%2e%2fx", "/v/..", "@host/v", "v", "/v#x"];
        assert_eq!(strays.map(number), [None; 7]);
    }

    #[test]
    fn a_listed_host_is_a_site_of_its_own_and_the_others_share_one() {
        let raw = [origin("/", &[]), origin("/", &["*.a.test"]), origin("/x", &["WWW.a.test"])];
        let origins = Origins::new(&raw).unwrap();
        let named =
            |url| origins.named(url).map(|found| format!("{} {}", found.origin, found.name));
        assert_eq!(named("https://www.A.test:8443/x/1#top").unwrap(), "2 www.a.test/x/1");
        assert_eq!(named("www.a.test/y").unwrap(), "1 www.a.test/y");
        assert_eq!(named("http://a.test/y").unwrap(), "0 /y");
        assert_eq!(named("http://192.0.2.1").unwrap(), "0 /");
        assert_eq!(named("a.test/y"), None);
    }

    #[test]
    fn rules_drop_and_sort_whole_parameters() {
        let drop_parameters = vec!["sig".into(), "utm_*".into()];
        let raw = RawOrigin { drop_parameters, sort_parameters: true, ..origin("/", &[]) };
        let origins = Origins::new(&[raw]).unwrap();
        for (target, name) in [
            ("/f?sig=1&utm_a=2&sig", "/f"),
            ("/f?b=2&signal=sig&a=9&b=1&utm=", "/f?a=9&b=2&b=1&signal=sig&utm="),
            ("/f?", "/f?"),
        ] {
            assert_eq!(&*origins.resource("", target).unwrap().name, name);
        }
    }
}
