//! News on its way to the manager, and on to other routers.

use super::v1::follow_response::Message;
use super::{Encoded, Malformed, v1};
use crate::model::{Key, MAX_NEWS_KEYS, News, PeerNews};

impl From<News> for v1::News {
    fn from(news: News) -> Self {
        let numbers = |keys: Vec<Key>| keys.into_iter().map(|key| key.0).collect();
        let (requested, requests) =
            news.requested.into_iter().map(|(key, requests)| (key.0, requests)).unzip();
        Self {
            sequence: news.sequence,
            reset: news.reset,
            kept: numbers(news.kept),
            dropped: numbers(news.dropped),
            requested,
            requests,
            price: news.price,
        }
    }
}

impl TryFrom<v1::News> for News {
    type Error = Malformed;

    fn try_from(news: v1::News) -> Result<Self, Malformed> {
        let count = news.kept.len() + news.dropped.len() + news.requested.len();
        if count > MAX_NEWS_KEYS {
            return Err(Malformed(format!(
                "the news has {count} keys, and the limit is {MAX_NEWS_KEYS}: send it in parts"
            )));
        } else if news.requested.len() != news.requests.len() {
            return Err(Malformed(
                "the news must have one number of requests for each requested key".into(),
            ));
        } else if let Some(price) = news.price.filter(|price| !(0.0..=f32::MAX).contains(price)) {
            return Err(Malformed(format!(
                "the news has a price of {price}: it must be finite and not negative"
            )));
        }
        let keys = |numbers: Vec<u64>| numbers.into_iter().map(Key).collect();
        Ok(Self {
            sequence: news.sequence,
            reset: news.reset,
            kept: keys(news.kept),
            dropped: keys(news.dropped),
            requested: news.requested.into_iter().map(Key).zip(news.requests).collect(),
            price: news.price,
        })
    }
}

pub(crate) fn directory_message(peers: Vec<PeerNews>) -> Encoded {
    let peer = |PeerNews { router, news }| v1::PeerNews {
        router: router.to_string(),
        news: Some(news.into()),
    };
    Message::Directory(v1::DirectoryUpdate { peers: peers.into_iter().map(peer).collect() }).into()
}

/// The directory is only advice, so a part that makes no sense is passed over.
pub(super) fn peer_news_from(update: v1::DirectoryUpdate) -> Vec<PeerNews> {
    let peer = |peer: v1::PeerNews| {
        Some(PeerNews { news: peer.news?.try_into().ok()?, router: peer.router.into() })
    };
    update.peers.into_iter().filter_map(peer).collect()
}

#[cfg(test)]
mod tests {
    use prost::Message;

    use super::*;
    use crate::model::Feedback;

    fn news(keys: u64) -> News {
        News {
            sequence: keys * 100,
            reset: keys == 3,
            kept: (0..keys).map(Key).collect(),
            dropped: (0..keys / 2).map(Key).collect(),
            requested: (0..keys).map(|n| (Key(n), n as u32 * 40)).collect(),
            price: (keys > 0).then_some(0.5),
        }
    }

    #[test]
    fn news_arrives_as_it_was_and_takes_the_bytes_that_a_simulation_charges() {
        for news in [0, 1, 3, 40, 3000].map(news) {
            assert_eq!(News::try_from(v1::News::from(news.clone())), Ok(news.clone()));
            let sent = v1::FollowRequest::from(Feedback::News(news.clone()));
            assert_eq!(news.bytes_sent(), 5 + sent.encoded_len());
            let peers = vec![PeerNews { router: "Berlin".into(), news }; 2];
            assert_eq!(
                PeerNews::bytes_received(&peers),
                5 + directory_message(peers).message().len()
            );
        }
    }

    #[test]
    fn impossible_news_is_refused_with_its_cause() {
        let good = v1::News::from(news(3));
        let bad = [
            (v1::News::from(news(4000)), "has 10000 keys"),
            (v1::News { requests: vec![1], ..good.clone() }, "one number of requests for each"),
            (v1::News { price: Some(f32::NAN), ..good }, "a price of NaN"),
        ];
        for (news, cause) in bad {
            assert!(News::try_from(news).unwrap_err().0.contains(cause), "{cause}");
        }
    }
}
