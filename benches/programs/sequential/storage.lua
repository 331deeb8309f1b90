-- The twin of storage.at.
local DEFAULT_SIZE = 4000
local size = tonumber(arg[1]) or DEFAULT_SIZE

local function check(actual, expected)
  if actual ~= expected then
    error("expected " .. tostring(expected) .. ", got " .. tostring(actual))
  end
  return actual
end

local new_table = require("table.new")

local Random = {}
Random.__index = Random

function Random.new() return setmetatable({ seed = 74755 }, Random) end

function Random:next()
  self.seed = (self.seed * 1309 + 13849) % 65536
  return self.seed
end

local Builder = {}
Builder.__index = Builder

function Builder.new() return setmetatable({ count = 0, random = Random.new() }, Builder) end

function Builder:build(depth)
  self.count = self.count + 1
  if depth == 1 then return new_table(self.random:next() % 10 + 1, 0) end
  local children = new_table(4, 0)
  for i = 1, 4 do children[i] = self:build(depth - 1) end
  return children
end

local function run()
  local builder = Builder.new()
  check(#builder:build(7), 4)
  return builder.count
end

local total = 0
for _ = 1, size do total = total + check(run(), 5461) end
print(string.format("size %d: %d", size, total))
