-- The twin of towers.at.
local DEFAULT_SIZE = 5000
local size = tonumber(arg[1]) or DEFAULT_SIZE

local function check(actual, expected)
  if actual ~= expected then
    error("expected " .. tostring(expected) .. ", got " .. tostring(actual))
  end
  return actual
end

local Towers = {}
Towers.__index = Towers

function Towers.new(disks)
  local self = setmetatable({ piles = { false, false, false }, moves = 0 }, Towers)
  for width = disks, 1, -1 do self:push({ width = width, below = false }, 1) end
  return self
end

function Towers:push(disk, pile)
  local top = self.piles[pile]
  if top then check(disk.width < top.width, true) end
  disk.below = top
  self.piles[pile] = disk
end

function Towers:pop(pile)
  local top = self.piles[pile]
  self.piles[pile] = top.below
  top.below = false
  return top
end

function Towers:move(disks, from, to)
  if disks == 1 then
    self:push(self:pop(from), to)
    self.moves = self.moves + 1
  else
    local spare = 6 - from - to
    self:move(disks - 1, from, spare)
    self:move(1, from, to)
    self:move(disks - 1, spare, to)
  end
end

local function play()
  local towers = Towers.new(13)
  towers:move(13, 1, 2)
  return towers.moves
end

local total = 0
for _ = 1, size do total = total + check(play(), 8191) end
print(string.format("size %d: %d", size, total))
