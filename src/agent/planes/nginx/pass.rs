//! Requests that only the origin can answer. A write that succeeds invalidates its target everywhere
//! before the user hears of it.

use std::sync::Arc;

use http::request::Parts;
use http::{HeaderMap, Method, Response, StatusCode, header};
use hyper::body::{Body as _, Incoming};

use super::config::Resource;
use super::http::body::{self, Body};
use super::http::fields::{keep_end_to_end, text};
use super::http::{Freshness, Source, bare, now};
use super::state::Nginx;
use super::upstream::Upload;
use crate::model::{Key, Name, ServedBy};

impl Nginx {
    /// `is_users` is false for the check of a signature, which has no outcome.
    pub(super) async fn pass(
        self: Arc<Self>,
        resource: Resource,
        (Parts { method, mut headers, extensions, .. }, upload): (Parts, Incoming),
        is_users: bool,
    ) -> Response<Body> {
        keep_end_to_end(&mut headers);
        let origin = &self.origins[resource.origin];
        let upload = Upload::new(upload);
        // Origins are copies of each other only for reading, so a write goes to the first that answers.
        let nearest_first =
            if method.is_safe() { self.node.origins(&resource.name) } else { Vec::new() };
        let sent = origin
            .send(&method, &resource, (headers, extensions), upload.clone(), &nearest_first)
            .await;
        self.count_sent_to_origin(&sent);
        let may_have_written = match &sent {
            Ok(response) => response.status().as_u16() < 400,
            // A user who breaks an upload off must not be able to purge.
            Err(error) => error.may_have_arrived() && upload.is_end_stream(),
        };
        let mut response = match sent {
            Ok(response) => response.map(body::received),
            Err(error) => bare(error.status()),
        };
        if !method.is_safe() && may_have_written {
            self.after_write(&method, &resource, response.headers()).await;
        }
        // A page that asks the user to log in is a success too.
        let lifetime = self.config.default_lifetime;
        if !is_users
            && Freshness::of(response.status(), response.headers(), lifetime, now()).is_err()
        {
            return bare(StatusCode::FORBIDDEN);
        }
        if response.headers().contains_key(header::TRANSFER_ENCODING) {
            response.headers_mut().remove(header::CONTENT_LENGTH);
        }
        keep_end_to_end(response.headers_mut());
        if !is_users {
            return response;
        }
        let source = Source::new(ServedBy::Origin, self.node.distance_to_origin(&resource.name));
        response.map(|body| {
            body::observed(body, None, move |end| self.count_outcome(&source, end.bytes))
        })
    }

    /// RFC 9111, section 4.4.
    async fn after_write(
        self: &Arc<Self>,
        method: &Method,
        resource: &Resource,
        answer: &HeaderMap,
    ) {
        let origins = &self.config.origins;
        let named = [header::LOCATION, header::CONTENT_LOCATION].into_iter().filter_map(|field| {
            let (site, target) = origins.split(text(answer, field));
            let is_same_site = site.is_none_or(|site| site == resource.site);
            origins
                .resource(&resource.site, target)
                .filter(|_| is_same_site)
                .map(|found| found.name)
        });
        let objects: Vec<_> = named.chain([resource.name.clone()]).collect();
        // Most POSTs are for something that is never stored, and should not wait for the fleet.
        let is_held = |object: &Name| {
            [object.clone(), self.slicing.name(object, 0)].iter().any(|content| {
                self.cache.length(content).is_some()
                    || !self.node.holders_at_any_distance(content, 1).is_empty()
            })
        };
        let waits = method != Method::POST || objects.iter().any(is_held);
        self.invalidate(objects.iter().map(|object| Key::of(object)).collect(), waits).await;
    }
}
