//! One nginx with no copies, syncs, hashes or sign-in: what HTTP and the page cache alone cost.

use std::net::SocketAddr;

use tokio::net::TcpStream;

use crate::files::FileServer;
use crate::site::{Owner, Program, Site};

const NGINX: Program = Program { name: "nginx", install: "apt-get install nginx-light" };

pub struct Nginx {
    pub site: Site,
}

pub fn version() -> Result<String, String> {
    Ok(format!("nginx {}", NGINX.version(&["-v"])?))
}

impl Nginx {
    pub async fn start() -> Self {
        let mut site = Site::new("nginx");
        let (root, address) = (site.root(), site.address(0));
        let [files, spool] = ["files", "spool"].map(|name| site.folder(name));
        Owner::worker().give(&files);
        Owner::worker().give(&spool);
        let config = format!(
            "daemon off;
            worker_processes auto;
            pid {root}/nginx.pid;
            error_log stderr;
            events {{ worker_connections 1024; }}
            http {{
                access_log off;
                sendfile on;
                tcp_nopush on;
                keepalive_requests 100000000;
                client_max_body_size 0;
                client_body_temp_path {spool}/body;
                fastcgi_temp_path {spool}/fastcgi;
                proxy_temp_path {spool}/proxy;
                scgi_temp_path {spool}/scgi;
                uwsgi_temp_path {spool}/uwsgi;
                server {{
                    listen {address};
                    root {files};
                    dav_methods PUT;
                    create_full_put_path on;
                }}
            }}"
        );
        let config = site.write("nginx.conf", 0o644, &config);
        site.start(&NGINX.find().unwrap(), &["-e", "stderr", "-p", &root, "-c", &config], &[]);
        site.wait("nginx's port", async || TcpStream::connect(address).await).await;
        Self { site }
    }
}

impl FileServer for Nginx {
    fn entry(&self) -> SocketAddr {
        self.site.address(0)
    }

    fn witness(&self) -> SocketAddr {
        self.entry()
    }

    fn target(&self, _: SocketAddr, _: &str, path: &str) -> String {
        format!("/{path}")
    }
}
