//! What `log` prints, as JSON and for people.

use bytesize::ByteSize;
use serde_json::{Map, Value, json};

use super::NO_ROUTER;
use crate::cli::output::{percent, thousands};
use crate::formats::{Reading, Requests, Survey, shown_span, shown_time};
use crate::model::RouterId;

/// How many routers, contents and unused keys are shown to people.
const SHOWN_ROUTERS: usize = 10;
const SHOWN_CONTENTS: usize = 3;
const SHOWN_KEYS: usize = 12;

pub(super) struct Summary<'a> {
    pub(super) requests: &'a Requests,
    pub(super) survey: &'a Survey,
}

type Lines = Vec<(&'static str, String)>;

/// Adds lines that have one label between them.
fn add(lines: &mut Lines, label: &'static str, texts: impl IntoIterator<Item = String>) {
    lines.extend(std::iter::once(label).chain(std::iter::repeat("")).zip(texts));
}

fn shown_bytes(bytes: u64) -> String {
    ByteSize(bytes).display().si().to_string()
}

impl Summary<'_> {
    fn router(&self, router: RouterId) -> &str {
        self.requests.router_names().nth(router.index()).unwrap_or_default()
    }

    fn size(&self, content: &str) -> Option<u64> {
        self.requests.sizes()?.of(content)
    }

    /// The sum of the sizes that are known, and their median.
    fn sizes(&self) -> Option<(u64, u64)> {
        let sizes = self.requests.sizes()?;
        Some((sizes.known().fold(0, u64::saturating_add), sizes.median()?))
    }

    /// The routers that have requests, the busiest first.
    fn routers(&self) -> Vec<(&str, u64)> {
        let all = self.requests.router_names().zip(self.survey.by_router.iter().copied());
        let mut routers: Vec<_> = all.filter(|&(_, requests)| requests > 0).collect();
        routers.sort_by_key(|&(name, requests)| (std::cmp::Reverse(requests), name));
        routers
    }

    fn share(&self, requests: u64) -> String {
        percent(requests as f64 / self.survey.requests as f64)
    }

    pub(super) fn record(&self) -> Value {
        let (report, survey) = (self.requests.report(), self.survey);
        let reading = |(reading, files): &(Reading, Vec<String>)| {
            let fields =
                reading.fields.iter().map(|(field, keys)| (field.to_string(), json!(keys)));
            json!({
                "format": reading.format,
                "files": files,
                "fields": fields.collect::<Map<_, _>>(),
                "unused_keys": reading.unused_keys,
            })
        };
        let request = |(time, router, content): &(f64, RouterId, String)| {
            let (router, size) = (self.router(*router), self.size(content));
            json!({ "time": time, "router": router, "content": content, "size": size })
        };
        let left_out =
            report.left_out().map(|(why, count)| (why.names().0.into(), count.lines.into()));
        let routers = self.routers().into_iter().map(|(name, count)| (name.into(), count.into()));
        json!({
            "formats": report.readings.iter().map(reading).collect::<Vec<_>>(),
            "lines": report.lines,
            "requests": survey.requests,
            "left_out": left_out.collect::<Map<_, _>>(),
            "late_lines": report.late.lines,
            "first_requests": survey.first_requests.iter().map(request).collect::<Vec<_>>(),
            "first_time": survey.span.map(|span| span.0),
            "last_time": survey.span.map(|span| span.1),
            "routers": routers.collect::<Map<_, _>>(),
            "contents": survey.contents().len(),
            "content_bytes": self.sizes().map(|sizes| sizes.0),
            "median_size": self.sizes().map(|sizes| sizes.1),
            "top_percent_share": survey.share_of_top(0.01),
            "top_tenth_share": survey.share_of_top(0.1),
            "zipf_exponent": survey.zipf_exponent(),
            "requested_once_share": survey.share_requested_once(),
            "repeat_share": survey.share_of_repeats(),
            "median_lifetime_seconds": survey.median_lifetime(),
            "new_in_second_half_share": survey.share_new_in_second_half(),
            "warnings": self.requests.warnings(),
        })
    }

    pub(super) fn lines(&self) -> Lines {
        let mut lines = Lines::new();
        for (reading, files) in &self.requests.report().readings {
            describe_reading(reading, files, &mut lines);
        }
        let host = self.requests.main_host();
        add(&mut lines, "Host", host.map(|host| format!("{host}, which names leave out")));
        self.describe_lines(&mut lines);
        if self.survey.requests > 0 {
            self.describe_requests(&mut lines);
            self.describe_demand(&mut lines);
        }
        lines
    }

    fn describe_lines(&self, lines: &mut Lines) {
        let report = self.requests.report();
        let (all, requests) = (thousands(report.lines), thousands(self.survey.requests));
        lines.push(("Lines", format!("{all}, of which {requests} are requests")));
        let left_out = report.left_out().map(|(reason, count)| {
            let first = count.first.as_ref().map(|first| format!(", as at {}", first.place()));
            format!("{}: {}{}", thousands(count.lines), reason.names().1, first.unwrap_or_default())
        });
        add(lines, "Left out", left_out);
        let late = report.late.first.as_ref().map(|first| {
            let count = thousands(report.late.lines);
            format!("{count}: earlier than the line above, as at {}", first.place())
        });
        add(lines, "Late", late);
    }

    fn describe_requests(&self, lines: &mut Lines) {
        let survey = self.survey;
        let first = survey.first_requests.iter().map(|(time, router, content)| {
            let size = self.size(content).map(|size| format!("  ({})", shown_bytes(size)));
            let (time, router) = (shown_time(*time), self.router(*router));
            let shown = &content[..content.floor_char_boundary(100)];
            let more = if shown.len() < content.len() { "..." } else { "" };
            format!("{time}  {router}  {shown}{more}{}", size.unwrap_or_default())
        });
        add(lines, "First requests", first);
        let span = survey.span.map(|(first, last)| {
            format!(
                "{}, from {} to {}",
                shown_span(last - first),
                shown_time(first),
                shown_time(last)
            )
        });
        add(lines, "Time span", span);

        let routers = self.routers();
        let (shown, others) = routers.split_at(routers.len().min(SHOWN_ROUTERS));
        let shares = shown.iter().map(|&(name, requests)| {
            let advice = if name == NO_ROUTER { ": give ROUTER=FILE or --clients" } else { "" };
            format!("{:>6}  {name}{advice}", self.share(requests))
        });
        let rest = self.share(others.iter().map(|other| other.1).sum());
        let rest = (!others.is_empty()).then(|| format!("{rest:>6}  {} others", others.len()));
        add(lines, "Routers", shares.chain(rest));
    }

    fn describe_demand(&self, lines: &mut Lines) {
        let survey = self.survey;
        let sizes = self.sizes().map_or(", with no sizes".into(), |(all, median)| {
            format!(", of {} in all and {} at the median", shown_bytes(all), shown_bytes(median))
        });
        lines.push(("Contents", thousands(survey.contents().len() as u64) + &sizes));
        let top = survey.contents().take(SHOWN_CONTENTS).map(|(name, requests)| {
            format!("{:>6}  {}", self.share(requests), &name[..name.floor_char_boundary(100)])
        });
        add(lines, "Most requested", top);

        let [hundredth, tenth] = [0.01, 0.1].map(|top| percent(survey.share_of_top(top)));
        let tops =
            format!("the top 1% of contents get {hundredth} of requests, the top 10% {tenth}");
        let tops = (survey.contents().len() >= 100).then_some(tops);
        let zipf =
            survey.zipf_exponent().map(|exponent| format!("Zipf's exponent is {exponent:.2}"));
        let once = format!(
            "{} of contents are requested once, and no cache can hit more than {}",
            percent(survey.share_requested_once()),
            percent(survey.share_of_repeats())
        );
        add(lines, "Skew", tops.into_iter().chain(zipf).chain([once]));

        let lifetime = survey.median_lifetime().map(|seconds| {
            format!(
                "half of the repeats are for contents that last {} or less",
                shown_span(seconds)
            )
        });
        let new = percent(survey.share_new_in_second_half());
        let new = format!("{new} of the second half's requests are for contents new in it");
        add(lines, "Lifetime", lifetime.into_iter().chain([new]));
    }
}

fn describe_reading(reading: &Reading, files: &[String], lines: &mut Lines) {
    let others = match files.len() {
        1 => String::new(),
        all => format!(" and {} more", thousands(all as u64 - 1)),
    };
    lines.push(("Format", format!("{}: {}{others}", reading.format, files[0])));
    let fields = reading.fields.iter().map(|(field, keys)| {
        let unit = reading.time_unit.filter(|_| field.name() == "time");
        let unit = unit.map(|unit| format!(", in {unit}")).unwrap_or_default();
        format!("{field:8} from {}{unit}", keys.join(", or else "))
    });
    let is_timed = reading.fields.iter().any(|(field, _)| field.name() == "time");
    let untimed =
        (!is_timed).then(|| "time     not found, so it is made up: give --fields time=KEY".into());
    add(lines, "Fields", untimed.into_iter().chain(fields));
    let unused = &reading.unused_keys;
    let shown = unused.iter().map(String::as_str).take(SHOWN_KEYS);
    let shown: Vec<_> = shown.chain((unused.len() > SHOWN_KEYS).then_some("...")).collect();
    add(lines, "Unused", (!shown.is_empty()).then(|| shown.join(", ")));
}
