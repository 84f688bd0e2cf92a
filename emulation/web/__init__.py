"""The live map: a page on loopback that shows a running lab, and cuts and restores its links."""
