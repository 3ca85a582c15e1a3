//! Files that are in no format of a topology.

use super::assert_refused;

#[test]
fn graphs_in_other_formats_are_refused_by_name() {
    assert_refused(&[
        ("<gexf><graph/></gexf>", "a GEXF graph"),
        ("%%MatrixMarket matrix coordinate real general\n3 3 2\n1 2 5\n2 3 7\n", "Matrix Market"),
        ("*Vertices 2\n*Edges\n1 2\n", "a Pajek network"),
        ("c roads\np sp 2 1\na 1 2 5\n", "a DIMACS graph"),
        ("graph LR\np --> q\n", "a Mermaid or PlantUML diagram"),
        ("1 Oslo\n2 Rome\n#\n1 2\n", "the Trivial Graph Format"),
        ("0 5 0\n5 0 7\n0 7 0\n", "an adjacency matrix"),
        (",a,b\na,0,1\nb,1,0\n", "an adjacency matrix"),
        (",a,b,c\na,0,1,0\nb,1,0,1\nc,0,1,0\n", "an adjacency matrix"),
        ("p q r s\nq r\nr\n", "lists of neighbours"),
        ("p -> q\nq -> r\n", "links with arrows"),
        ("nodes: [p, q]\nlinks: [p-q]\n", "YAML that is no lab of containerlab"),
        ("from mininet.topo import Topo\n", "a script for Mininet"),
    ]);
}

#[test]
fn the_programs_other_inputs_are_refused_with_their_option() {
    assert_refused(&[
        ("time,router,content\n1,p,/x\n", "--requests"),
        ("1700000000 /x\n1700000001 /y\n", "--requests"),
        ("{\"time\":1,\"url\":\"/x\"}\n{\"time\":2,\"url\":\"/y\"}\n", "--requests"),
        ("10.0.0.1 - - [01/Aug/1995:02:00:00 -0400] \"GET /x HTTP/1.0\" 200 1\n", "--requests"),
        ("content,origin\n/x,p\n", "--catalog"),
        ("router,content,count\np,/x,1\n", "--demand"),
        ("router,capacity\np,10\n", "--routers"),
    ]);
}

#[test]
fn any_other_file_is_described() {
    assert_refused(&[
        ("<!DOCTYPE html>\n<html><body></body></html>", "a web page"),
        ("version https://git-lfs.github.com/spec/v1\noid sha256:00\nsize 9\n", "Git LFS"),
        ("```dot\ngraph { p -- q }\n```\n", "Markdown"),
        ("// the lab\n{\"links\": []}\n", "JSON below a comment"),
        ("general\n{\n  user ndn\n}\n", "a configuration, but not NLSR's"),
        ("Oslo,10\nRome,20\n", "a list of nodes"),
        ("Oslo\nRome\n", "a list of names"),
        ("site,peer,speed\nOslo,Rome,10G\n", "a table, from \"site,peer,speed\" on"),
        ("Here is our network!\n", "plain text, from \"Here is our network!\" on"),
    ]);
}
