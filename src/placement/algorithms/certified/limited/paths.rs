//! The resources that a request loads, in the form that is quickest to walk.

use crate::model::{RouterId, Routes, SMALL_NETWORK};

/// Who answers a request.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) struct Server {
    pub(super) router: RouterId,
    /// Otherwise the origin lies behind the router, which serving does not load.
    pub(super) is_holder: bool,
}

impl Server {
    pub(super) fn holder(router: RouterId) -> Self {
        Self { router, is_holder: true }
    }

    pub(super) fn origin(router: RouterId) -> Self {
        Self { router, is_holder: false }
    }
}

/// A router's next hop towards some root, and the arc by which the answer comes back from it.
#[derive(Clone, Copy)]
pub(super) struct Step {
    pub(super) router: u32,
    pub(super) parent: u32,
    pub(super) arc: u32,
}

pub(super) struct Paths<'t> {
    routes: &'t Routes,
    arcs: usize,
    /// By root and then by router. A large network has none, and asks the routes.
    steps: Vec<Vec<Option<(u32, u32)>>>,
    /// By root: the steps of the routers that reach it, each after that of its parent.
    trees: Vec<Vec<Step>>,
}

impl<'t> Paths<'t> {
    pub(super) fn new(routes: &'t Routes) -> Self {
        let routers = routes.routers();
        let (mut steps, mut trees) = (Vec::new(), Vec::new());
        for root in routers.ids().filter(|_| routers.len() <= SMALL_NETWORK) {
            let (tree, mut by_router) = (routes.transient_tree(root), vec![None; routers.len()]);
            let step = |router: RouterId| {
                let (parent, arc) =
                    (tree.parent(router)?.0, routes.arcs(router, root).next()? as u32);
                by_router[router.index()] = Some((parent, arc));
                Some(Step { router: router.0, parent, arc })
            };
            trees.push(tree.order().into_iter().filter_map(step).collect());
            steps.push(by_router);
        }
        Self { routes, arcs: routes.topology().arcs(), steps, trees }
    }

    /// It is empty for a large network.
    pub(super) fn trees(&self) -> &[Vec<Step>] {
        &self.trees
    }

    pub(super) fn holder_resource(&self, holder: RouterId) -> usize {
        self.arcs + holder.index()
    }

    #[inline]
    pub(super) fn visit(&self, router: RouterId, server: Server, mut visit: impl FnMut(usize)) {
        if let Some(steps) = self.steps.get(server.router.index()) {
            let mut here = router.0;
            while let Some((parent, arc)) = steps[here as usize] {
                visit(arc as usize);
                here = parent;
            }
        } else {
            self.routes.arcs(router, server.router).for_each(&mut visit);
        }
        if server.is_holder {
            visit(self.holder_resource(server.router));
        }
    }
}
