"""The review server in a process of its own, and a user at its page."""

import json
import os
import subprocess

import numpy as np
from playwright.sync_api import expect
from support import A2GNN, CAT, DOG, picture

NAMES = ["<b>red</b>", "blue & co", "third"]
PHOTOS = ["a <i> #1 %20", "b"]
TRUTH = ((picture(0)[1] == CAT) + 2 * (picture(0)[1] == DOG)).astype(np.uint8)
X0, Y0, X1, Y1 = picture(0)[2][CAT]
X, Y = (X0 + X1) // 2, (Y0 + Y1) // 2
#: The first object lacks its upper half, and has a hole and a speck.
FLAWED = TRUTH.copy()
FLAWED[:Y, :64] = FLAWED[Y + 6 : Y + 10, X - 2 : X + 2] = 0
FLAWED[Y0 : Y0 + 2, X0 : X0 + 2] = 1


class Server:
    def __init__(self, out, variables):
        command = [*A2GNN, "review", str(out), "--no-browser"]
        self.process = subprocess.Popen(
            command, stdout=subprocess.PIPE, text=True, env=os.environ | variables
        )
        self.address = self.process.stdout.readline().strip()

    def kill(self):
        self.process.kill()
        self.process.wait()
        self.process.stdout.close()


class User:
    """Points at the photo's pixels, and waits until the page has done what was asked."""

    def __init__(self, page):
        self.page = page

    def __getitem__(self, selector):
        return expect(self.page.locator(selector))

    def settle(self):
        self["#editor"].not_to_have_attribute("aria-busy", "true")
        self["#saved"].not_to_have_text("Saving…")
        self.page.evaluate("new Promise(requestAnimationFrame)")

    def press(self, *keys):
        for key in keys:
            self.page.keyboard.press(key)
            self.settle()

    def view(self):
        return json.loads(self.page.locator("#canvas").get_attribute("data-view"))

    def point_at(self, x, y):
        view, box = self.view(), self.page.locator("#canvas").bounding_box()
        self.page.mouse.move(
            box["x"] + (x - view["left"]) * view["scale"],
            box["y"] + (y - view["top"]) * view["scale"],
        )

    def drag(self, start, *rest, button="left", key=None):
        """With one point, it is a click."""
        self.point_at(*start)
        if key:
            self.page.keyboard.down(key)
        self.page.mouse.down(button=button)
        for point in rest:
            self.point_at(*point)
        self.page.mouse.up(button=button)
        if key:
            self.page.keyboard.up(key)
        self.settle()

    def pictures_shown(self):
        self[".card img >> nth=0"].to_be_visible()
        for each in self.page.locator(".card img").all():
            expect(each).to_have_js_property("naturalWidth", 320)
