//! A line of each log format, to be filled in. The benchmark of logs writes its files by these too.

use jiff::Timestamp;

pub struct LogFormat {
    pub name: &'static str,
    /// A part of what `log` calls it.
    pub recognised_as: &'static str,
    pub header: &'static str,
    pub line: &'static str,
}

#[derive(Clone, Copy)]
pub struct Access<'a> {
    pub second: i64,
    pub client: &'a str,
    pub method: &'a str,
    pub path: &'a str,
    pub status: u16,
    pub bytes: u64,
}

pub const HOST: &str = "www.example.org";

const AGENT: &str = "Mozilla/5.0 (X11; Linux x86_64; rv:128.0) Gecko/20100101 Firefox/128.0";

const fn format(
    name: &'static str,
    recognised_as: &'static str,
    header: &'static str,
    line: &'static str,
) -> LogFormat {
    LogFormat { name, recognised_as, header, line }
}

/// The formats that have a client, a method and a status.
pub const OF_SERVERS: [LogFormat; 19] = [
    format(
        "Combined",
        "Combined",
        "",
        r#"<client> - - [<common> +0000] "<method> <path> HTTP/1.1" <status> <bytes> "-" "<agent>""#,
    ),
    format(
        "Combined behind syslog",
        "Combined",
        "",
        r#"Mar  3 10:00:00 edge nginx[7]: <host>:443 <client> - - [<common> +0000] "<method> <path> HTTP/1.1" <status> <bytes> "-" "<agent>""#,
    ),
    format(
        "Combined in Docker's JSON",
        "Combined Log Format inside JSON",
        "",
        r#"{"log":"<client> - - [<common> +0000] \"<method> <path> HTTP/1.1\" <status> <bytes> \"-\" \"<agent>\"\n","stream":"stdout","time":"<date>T<clock>Z"}"#,
    ),
    format(
        "Varnish",
        "Combined",
        "",
        r#"<client> - - [<common> +0000] "<method> http://<host><path> HTTP/1.1" <status> <bytes> "-" "<agent>""#,
    ),
    format(
        "Squid, Traffic Server",
        "Squid",
        "",
        "<second>.000     15 <client> TCP_MISS/<status> <bytes> <method> <path> - DIRECT/10.0.0.9 text/html",
    ),
    format(
        "HAProxy",
        "HAProxy",
        "",
        r#"Mar  3 10:00:00 edge haproxy[14]: <client>:33317 [<common>.000] web~ files/s1 10/0/30/69/109 <status> <bytes> - - ---- 1/1/1/1/0 0/0 {<host>} "<method> <path> HTTP/1.1""#,
    ),
    format(
        "Envoy",
        "Envoy",
        "",
        r#"[<date>T<clock>.000Z] "<method> <path> HTTP/2" <status> - 0 <bytes> 226 100 "<client>" "<agent>" "cc21d9b0-cf5c" "<host>" "10.0.2.1:80""#,
    ),
    format(
        "AWS load balancer",
        "load balancer",
        "",
        r#"https <date>T<clock>.000000Z app/web/50dc6c49 <client>:2817 10.0.0.1:80 0.000 0.001 0.000 <status> <status> 34 <bytes> "<method> https://<host>:443<path> HTTP/1.1" "<agent>" ECDHE-RSA-AES128-GCM-SHA256 TLSv1.2"#,
    ),
    format(
        "S3",
        "S3",
        "",
        r#"79a59df900b949e5 files [<common> +0000] <client> - 3E57427F3 REST.<method>.OBJECT <key> "<method> /files<path> HTTP/1.1" <status> - <bytes> <bytes> 7 6 "-" "<agent>" -"#,
    ),
    format(
        "IIS",
        "W3C",
        "#Software: Microsoft Internet Information Services 10.0\n#Fields: date time s-ip cs-method \
         cs-uri-stem cs-uri-query s-port c-ip cs(User-Agent) sc-status sc-substatus sc-bytes\n",
        "<date> <clock> 10.0.0.1 <method> <path> - 443 <client> Mozilla/5.0+(X11) <status> 0 <bytes>",
    ),
    format(
        "CloudFront",
        "CloudFront",
        "#Version: 1.0\n#Fields: date time x-edge-location sc-bytes c-ip cs-method cs(Host) \
         cs-uri-stem sc-status cs(Referer) cs(User-Agent) cs-uri-query x-host-header\n",
        "<date>\t<clock>\tFRA2\t<bytes>\t<client>\t<method>\td1.cloudfront.net\t<path>\t<status>\t-\tMozilla/5.0%20(X11)\t-\t<host>",
    ),
    format(
        "nginx JSON",
        "nginx",
        "",
        r#"{"time_iso8601":"<date>T<clock>+00:00","remote_addr":"<client>","request":"<method> <path> HTTP/1.1","status":"<status>","body_bytes_sent":"<bytes>","request_time":"0.003","http_user_agent":"<agent>"}"#,
    ),
    format(
        "Caddy",
        "Caddy",
        "",
        r#"{"level":"info","ts":<second>.0,"logger":"http.log.access","msg":"handled request","request":{"remote_ip":"<client>","remote_port":"41342","method":"<method>","host":"<host>","uri":"<path>","headers":{"User-Agent":["<agent>"]}},"bytes_read":0,"duration":0.0009,"size":<bytes>,"status":<status>}"#,
    ),
    format(
        "Traefik",
        "Traefik",
        "",
        r#"{"ClientAddr":"<client>:41342","ClientHost":"<client>","DownstreamContentSize":<bytes>,"DownstreamStatus":<status>,"Duration":900,"OriginStatus":200,"RequestHost":"<host>","RequestMethod":"<method>","RequestPath":"<path>","RouterName":"web@file","StartUTC":"<date>T<clock>Z","level":"info","msg":""}"#,
    ),
    format(
        "Envoy JSON",
        "Envoy",
        "",
        r#"{"start_time":"<date>T<clock>.000Z","method":"<method>","path":"<path>","response_code":<status>,"response_flags":"-","bytes_received":7,"bytes_sent":<bytes>,"authority":"<host>","downstream_remote_address":"<client>:41342"}"#,
    ),
    format(
        "Cloudflare",
        "Cloudflare",
        "",
        r#"{"ClientIP":"<client>","ClientRequestHost":"<host>","ClientRequestMethod":"<method>","ClientRequestURI":"<path>","EdgeResponseBytes":<bytes>,"EdgeResponseStatus":<status>,"EdgeStartTimestamp":<second>000000000,"RayID":"8e5f0c1d"}"#,
    ),
    format(
        "Fastly",
        "Fastly",
        "",
        r#"{"timestamp":"<date>T<clock>+0000","client_ip":"<client>","host":"<host>","url":"<path>","request_method":"<method>","request_user_agent":"<agent>","response_state":"HIT","response_status":<status>,"response_body_size":<bytes>}"#,
    ),
    format(
        "CSV",
        "table",
        "timestamp,client,method,url,status,bytes\n",
        "<second>000,<client>,<method>,<path>,<status>,<bytes>",
    ),
    format(
        "Trace without a header",
        "trace",
        "",
        "<second> <client> <method> <path> <status> <bytes>",
    ),
];

impl LogFormat {
    pub fn line(&self, access: Access) -> String {
        let time = Timestamp::from_second(access.second).unwrap();
        let mut line = String::new();
        for (number, piece) in self.line.split(['<', '>']).enumerate() {
            line += &match piece {
                _ if number % 2 == 0 => piece.to_owned(),
                "second" => access.second.to_string(),
                "common" => time.strftime("%d/%b/%Y:%T").to_string(),
                "date" => time.strftime("%F").to_string(),
                "clock" => time.strftime("%T").to_string(),
                "client" => access.client.into(),
                "method" => access.method.into(),
                "path" => access.path.into(),
                "key" => access.path[1..].into(),
                "status" => access.status.to_string(),
                "bytes" => access.bytes.to_string(),
                "host" => HOST.into(),
                "agent" => AGENT.into(),
                _ => panic!("{piece} is no placeholder"),
            };
        }
        line + "\n"
    }
}

/// A record of libCacheSim's `oracleGeneral`, for an object that is not requested again.
pub fn oracle_general(second: u32, object: u64, size: u32) -> Vec<u8> {
    [&second.to_le_bytes()[..], &object.to_le_bytes(), &size.to_le_bytes(), &[0xff; 8]].concat()
}
