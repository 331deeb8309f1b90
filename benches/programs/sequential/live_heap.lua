-- The twin of live_heap.at.
local DEFAULT_SIZE = 1000
local size = tonumber(arg[1]) or DEFAULT_SIZE

local function check(actual, expected)
  if actual ~= expected then
    error("expected " .. tostring(expected) .. ", got " .. tostring(actual))
  end
  return actual
end

local Leaf = {}
Leaf.__index = Leaf

function Leaf.new(value) return setmetatable({ value = value }, Leaf) end
function Leaf:sum() return self.value end
function Leaf:raised(amount) return Leaf.new(self.value + amount) end

local Branch = {}
Branch.__index = Branch

function Branch.new(left, right) return setmetatable({ left = left, right = right }, Branch) end
function Branch:sum() return self.left:sum() + self.right:sum() end

function Branch:raised(amount)
  return Branch.new(self.left:raised(amount), self.right:raised(amount))
end

local function grow(depth)
  if depth == 0 then return Leaf.new(1) end
  return Branch.new(grow(depth - 1), grow(depth - 1))
end

local forest, total = {}, 0
for i = 1, size do forest[i] = grow(9) end
for season = 1, 3 do
  for i = 1, size do forest[i] = forest[i]:raised(season) end
end
for _, tree in ipairs(forest) do total = total + tree:sum() end
print(string.format("size %d: %d", size, check(total, size * 512 * 7)))
